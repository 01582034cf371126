package shaper_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// newBusyRig shapes all that host a sends, in one bucket without fq_codel.
func newBusyRig(t testing.TB, onlyFIFO bool, rate network.Rate) *rig {
	r := newRig(t)
	r.onlyFIFO, r.withoutFQCodel = onlyFIFO, true
	r.allPorts = true
	r.shape("to-b", rate)
	return r
}

// pass lets time pass as under an agent, which calls Verify once a second.
func (r *rig) pass(seconds int) {
	r.Helper()
	for range seconds {
		time.Sleep(time.Second)
		if r.egress != nil {
			Check(r, r.egress.Verify())
		}
	}
}

// serve handles each connection to a port of host b, until the test ends.
func (r *rig) serve(port uint16, handle func(net.Conn)) (address string) {
	r.Helper()
	address = netip.AddrPortFrom(r.b.IPv4, port).String()
	var listener net.Listener
	Check(r, r.b.Do(func() (err error) { listener, err = net.Listen("tcp", address); return err }))
	r.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go func() { handle(conn); _ = conn.Close() }()
		}
	}()
	return address
}

func (r *rig) dial(address string) *net.TCPConn {
	r.Helper()
	conn, err := r.a.Dial("tcp", address)
	Check(r, err)
	tcp := conn.(*net.TCPConn)
	r.Cleanup(func() { _, _ = tcp.SetLinger(0), tcp.Close() })
	return tcp
}

func echo(conn net.Conn) { _, _ = io.Copy(conn, conn) }

// requestTime is the median time to connect to an echo server and have 100 bytes answered.
func (r *rig) requestTime(address string) time.Duration {
	r.Helper()
	var times []time.Duration
	for data := make([]byte, 100); len(times) < 11; time.Sleep(7 * time.Millisecond) {
		began := time.Now()
		conn := r.dial(address)
		_, err := conn.Write(data)
		Check(r, errors.Join(err, conn.SetDeadline(began.Add(time.Minute))))
		_, err = io.ReadFull(conn, data)
		Check(r, err)
		times = append(times, time.Since(began))
	}
	slices.Sort(times)
	return times[len(times)/2]
}

func (r *rig) probe() *traffic.Probe {
	r.Helper()
	probe, err := traffic.StartProbe(r.a, r.b, otherPort+1)
	Check(r, err)
	r.Cleanup(probe.Stop)
	return probe
}

var bulk = traffic.Spec{Port: shapedPort, Congestion: "cubic"}

// download starts one over a line of 50 Mbit/s, whose acknowledgements pass host a's bucket.
func (r *rig) download() *traffic.Stream {
	r.Helper()
	Run(r, r.b, "tc qdisc add dev to-a root tbf rate 50mbit burst 15k latency 20ms")
	s, err := traffic.Start(r.Context(), traffic.Spec{From: r.b, To: r.a, Port: otherPort, Congestion: "cubic"})
	Check(r, err)
	r.Cleanup(s.Stop)
	return s
}

// The bulk transfer keeps 125 ms or more in its queue.
func TestSmallPacketsPassABulkTransfer(t *testing.T) {
	t.Parallel()
	for _, ipv6 := range []bool{false, true} {
		r := newBusyRig(t, false, mbit)
		s := r.stream(traffic.Spec{Port: shapedPort, Congestion: "cubic", IPv6: ipv6})
		probe, server := r.probe(), r.serve(otherPort, echo)
		Holds(t, 2, func() error {
			request, delay := r.requestTime(server), probe.Take()
			if own := s.RoundTrip(); own < 100*time.Millisecond || request > own/2 || delay.Samples == 0 || delay.Median > own/4 {
				return fmt.Errorf("beside a round trip of %v, a request takes %v and probes %+v", own, request, delay)
			}
			return nil
		})
	}
}

func TestAFloodLeavesTCPItsHalf(t *testing.T) {
	r := newBusyRig(t, false, 20*mbit)
	streams := []*traffic.Stream{r.stream(bulk), r.stream(traffic.Spec{Port: otherPort, UDP: 60 * mbit})}
	r.expectAll(streams, 10*mbit, 10*mbit)
}

func TestAcknowledgementsPassAnUpload(t *testing.T) {
	t.Parallel()
	r := newBusyRig(t, false, 2*mbit)
	up, down := r.stream(bulk), r.download()
	Holds(t, 2, func() error {
		rates := traffic.Measure(500*time.Millisecond, up, down)
		if rates[0] < mbit/2 || rates[1] < 45*mbit || down.RoundTrip() > up.RoundTrip()/2 {
			return fmt.Errorf("up and down: %v, with round trips of %v and %v", rates, up.RoundTrip(), down.RoundTrip())
		}
		return nil
	})
}

// crowd is many connections that send all that they can.
type crowd struct {
	sync.Mutex
	// last has the time of each one's last read, and stalled those that have gone 3 s without.
	last    map[net.Conn]time.Time
	stalled map[net.Conn]bool
	bytes   int
	senders []*net.TCPConn
}

func (r *rig) startCrowd(n int, congestion string) *crowd {
	c := &crowd{last: map[net.Conn]time.Time{}, stalled: map[net.Conn]bool{}}
	server := r.serve(shapedPort, func(conn net.Conn) {
		var err error
		for n, data := 0, make([]byte, 64<<10); err == nil; n, err = conn.Read(data) {
			c.Lock()
			c.check(conn)
			c.last[conn], c.bytes = time.Now(), c.bytes+n
			c.Unlock()
		}
	})
	for range n {
		conn := r.dial(server)
		raw, err := conn.SyscallConn()
		Check(r, err)
		Check(r, raw.Control(func(fd uintptr) {
			Check(r, unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, congestion))
		}))
		c.senders = append(c.senders, conn)
	}
	data := make([]byte, 64<<10)
	for _, conn := range c.senders {
		go func() {
			for err := error(nil); err == nil; {
				_, err = conn.Write(data)
			}
		}()
	}
	return c
}

func (c *crowd) check(conn net.Conn) {
	if last, ok := c.last[conn]; ok && time.Since(last) > 3*time.Second {
		c.stalled[conn] = true
	}
}

func (c *crowd) result() (stalled, bytes int) {
	c.Lock()
	defer c.Unlock()
	for conn := range c.last {
		c.check(conn)
	}
	return len(c.stalled), c.bytes
}

// BenchmarkConnections measures what the connections of one flow do to each other, in a FIFO and
// in a round robin. Many are also put beside a plain HTB as the root qdisc, with a FIFO of 50 ms.
func BenchmarkConnections(b *testing.B) {
	milliseconds := func(b *testing.B, d time.Duration, what string) { b.ReportMetric(1e3*d.Seconds(), "ms/"+what) }
	queues := []string{"FIFO", "round robin", "plain HTB"}
	run := func(name string, queues []string, rate network.Rate, measure func(*testing.B, *rig)) {
		for _, queue := range queues {
			b.Run(name+"/"+queue, func(b *testing.B) {
				defer testbed.TakePrecedence()()
				if queue != "plain HTB" {
					measure(b, newBusyRig(b, queue == "FIFO", rate))
					return
				}
				measure(b, newRig(b, "tc qdisc add dev to-b root handle 1: htb default 1",
					fmt.Sprintf("tc class add dev to-b parent 1: classid 1:1 htb rate %.0f quantum 1514", float64(rate)),
					fmt.Sprintf("tc qdisc add dev to-b parent 1:1 bfifo limit %.0f", float64(rate)/8*0.05)))
			})
		}
	}
	for _, rate := range []network.Rate{2 * mbit, 50 * mbit} {
		run(fmt.Sprintf("beside bulk at %.0f mbit", float64(rate/mbit)), queues[:2], rate, func(b *testing.B, r *rig) {
			r.stream(bulk)
			r.pass(2)
			probe := r.probe()
			r.pass(2)
			milliseconds(b, probe.Take().Median, "probe")
			milliseconds(b, r.requestTime(r.serve(otherPort, echo)), "request")
		})
	}
	run("beside a flood", queues[:2], 50*mbit, func(b *testing.B, r *rig) {
		tcp := r.stream(bulk)
		r.stream(traffic.Spec{Port: otherPort, UDP: 100 * mbit})
		r.pass(1)
		b.ReportMetric(float64(traffic.Measure(3*time.Second, tcp)[0]/mbit), "Mbit/s-TCP")
	})
	run("50 down and 2 up", queues[:2], 2*mbit, func(b *testing.B, r *rig) {
		up, down := r.stream(bulk), r.download()
		r.pass(2)
		rates := traffic.Measure(4*time.Second, up, down)
		b.ReportMetric(float64(rates[0]/mbit), "Mbit/s-up")
		b.ReportMetric(float64(rates[1]/mbit), "Mbit/s-down")
		milliseconds(b, down.RoundTrip(), "round-trip-down")
	})
	for _, congestion := range []string{"bbr", "cubic"} {
		run("200 of "+congestion, queues, 50*mbit, func(b *testing.B, r *rig) {
			const seconds = 12
			c, probe := r.startCrowd(200, congestion), r.probe()
			r.pass(seconds)
			stalled, bytes := c.result()
			b.ReportMetric(float64(stalled), "stalled")
			b.ReportMetric(8*float64(bytes)/seconds/1e6, "Mbit/s")
			milliseconds(b, probe.Take().Median, "probe")
			if r.egress != nil {
				b.ReportMetric(float64(r.egress.Queue(1).Bytes)/1e3, "KB/queued")
			}
		})
	}
}
