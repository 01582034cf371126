package shaper_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/ebpf"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/shaper"
)

func (r *rig) roundRobins() int { return strings.Count(r.tc("qdisc show dev IFB"), "qdisc htb") - 1 }

// numbered sends datagrams that carry their numbers, to a receiver that has room for them all.
type numbered struct {
	*rig
	sender, receiver *net.UDPConn
	sent, received   uint32
}

const datagramFrame = 1000 + 42

func (r *rig) numbered() *numbered {
	r.Helper()
	n, to := &numbered{rig: r}, net.UDPAddrFromAddrPort(netip.AddrPortFrom(r.b.IPv4, shapedPort))
	Check(r, r.b.Do(func() (err error) { n.receiver, err = net.ListenUDP("udp", to); return err }))
	Check(r, r.a.Do(func() (err error) { n.sender, err = net.DialUDP("udp", nil, to); return err }))
	r.Cleanup(func() { _, _ = n.sender.Close(), n.receiver.Close() })
	return n
}

func (n *numbered) send(count int) {
	n.Helper()
	data := make([]byte, 1000)
	for range count {
		binary.BigEndian.PutUint32(data, n.sent)
		_, err := n.sender.Write(data)
		Check(n, err)
		n.sent++
	}
}

// expectInOrder reads all that was sent.
func (n *numbered) expectInOrder() {
	n.Helper()
	Check(n, n.receiver.SetDeadline(time.Now().Add(10*time.Second)))
	for data := make([]byte, 1000); n.received < n.sent; n.received++ {
		_, err := n.receiver.Read(data)
		Check(n, err)
		if got := binary.BigEndian.Uint32(data); got != n.received {
			n.Fatalf("datagram %d came in the place of %d", got, n.received)
		}
	}
}

func TestOfManyBucketsOnlyThoseThatQueueGetRoundRobins(t *testing.T) {
	r := newRig(t)
	r.withoutFQCodel = true
	r.shape("to-b", mbit)
	Check(t, errors.Join(r.egress.SetBuckets(nil), r.egress.SetBuckets(manyBuckets(100, mbit))))
	expect := func(when string, want int) {
		t.Helper()
		Check(t, r.egress.Verify())
		if got := r.roundRobins(); got != want {
			t.Fatalf("%s: %d round robins, want %d", when, got, want)
		}
	}
	expect("at first", 0)
	n := r.numbered()
	n.send(1)
	n.expectInOrder()
	expect("after one packet", 0)
	n.send(28)
	Check(t, r.egress.Verify()) // It finds packets in the queue.
	n.expectInOrder()
	n.send(10)
	n.expectInOrder()
	expect("after a burst", 1)
	n.send(28)
	n.expectInOrder()
	for range 60 {
		Check(t, r.egress.Verify())
	}
	expect("after a long rest", 0)
	n.send(10)
	n.expectInOrder()
}

func TestARoundRobinIsAdoptedWithItsPackets(t *testing.T) {
	r := newBusyRig(t, false, 100*network.Kbit)
	n := r.numbered()
	n.send(8)
	r.shape("to-b", 100*network.Kbit)
	n.expectInOrder()
	Check(t, r.egress.Verify())
}

func TestARoundRobinIsRepaired(t *testing.T) {
	r := newBusyRig(t, false, 5*mbit)
	s := r.stream(traffic.Spec{Port: shapedPort, UDP: 10 * mbit})
	for _, damage := range []string{
		"qdisc del dev IFB parent c000:1",
		"filter del dev IFB parent c001:",
		"class del dev IFB classid c001:3",
		"class change dev IFB classid c001:15 htb rate 1mbit",
		"qdisc replace dev IFB parent c001:2 handle 77: pfifo",
	} {
		r.tc(damage)
		Eventually(t, func() error {
			if r.egress.Verify() == nil {
				return fmt.Errorf("%q went unnoticed", damage)
			}
			return nil
		})
		r.shape("to-b", 5*mbit)
		r.expect(s, 5*mbit)
		Check(t, r.egress.Verify())
	}
}

func TestACrowdSharesTheQueueTime(t *testing.T) {
	r := newBusyRig(t, false, 20*mbit)
	const queueTime, bytes = 40 * time.Millisecond, 100_000
	Check(t, r.egress.SetBuckets([]shaper.Bucket{{ID: 1, Rate: 20 * mbit, QueueTime: queueTime}}))
	r.startCrowd(30, "cubic")
	Holds(t, 5, func() error {
		time.Sleep(100 * time.Millisecond)
		Check(t, r.egress.Verify())
		if got := r.egress.Queue(1).Bytes; got < bytes/4 || got > bytes*3/2 {
			return fmt.Errorf("%d bytes are queued, and %v are %d", got, queueTime, bytes)
		}
		return nil
	})
}

func TestTheQueueTimeBoundsACrowdFromItsOnset(t *testing.T) {
	const rate, queueTime, bytes = 2 * mbit, 200 * time.Millisecond, 50_000
	r := newBusyRig(t, false, rate)
	Check(t, r.egress.SetBuckets([]shaper.Bucket{{ID: 1, Rate: rate, QueueTime: queueTime}}))
	senders := make([]net.Conn, 40)
	for i := range senders {
		conn, err := r.a.Dial("udp", netip.AddrPortFrom(r.b.IPv4, shapedPort).String())
		Check(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		senders[i] = conn
	}
	n := r.numbered()
	queued := func(senders ...net.Conn) uint64 {
		for range 60 {
			for _, conn := range senders {
				_, err := conn.Write(make([]byte, 1000))
				Check(t, err)
			}
		}
		Check(t, r.egress.Verify())
		return r.egress.Queue(1).Bytes
	}
	// Such packets have ten FIFOs.
	if got := queued(senders...); got > bytes*10/4 {
		t.Errorf("%d bytes are queued at the onset, and %v are %d", got, queueTime, bytes)
	}
	if qdiscs := r.tc("qdisc show dev IFB"); strings.Count(qdiscs, "limit 12500b") > 32-5 {
		t.Errorf("the first check has not shrunk the crowd's FIFOs:\n%s", qdiscs)
	}
	Eventually(t, func() error {
		if got := queued(n.sender); got < bytes*3/4 || got > bytes {
			return fmt.Errorf("a lone sender has %d bytes queued, want %d", got, bytes)
		}
		return nil
	})
}

// BenchmarkRoundRobin times a small datagram from a local socket to the next host, through a bucket
// in the root qdisc that is never short of tokens, and through a plain HTB class with a u32 filter.
func BenchmarkRoundRobin(b *testing.B) {
	const packets = 2000
	bucket := func(onlyFIFO bool) *rig {
		r := newRig(b)
		var err error
		r.egress, err = r.shaper.Egress("to-b")
		Check(b, err)
		r.onlyFIFO, r.withoutFQCodel = onlyFIFO, true
		r.useRoundRobin()
		Check(b, r.egress.PrepareRoot("noqueue"))
		r.set(10 * network.Gbit)
		c, err := ebpf.Load(ebpf.Spec{Ethernet: true, Steering: ebpf.Select, Flows: []ebpf.Flow{{Bucket: 1}}})
		Check(b, err)
		b.Cleanup(func() { _ = c.Close() })
		Check(b, r.egress.Attach(shaper.Programs(c.Programs())))
		return r
	}
	sender := func(r *rig) func() {
		n, data := r.numbered(), make([]byte, 22)
		return func() {
			for range packets {
				if _, err := n.sender.Write(data); err != nil {
					b.Fatal(err)
				}
			}
		}
	}
	plain := newRig(b, "tc qdisc add dev to-b root handle 1: htb",
		"tc class add dev to-b parent 1: classid 1:1 htb rate 10gbit burst 10m cburst 10m quantum 1514",
		"tc filter add dev to-b parent 1: protocol ip u32 match ip protocol 17 0xff flowid 1:1")
	times := InTurns(b, 201, sender(plain), sender(bucket(true)), sender(bucket(false)))
	b.ReportMetric(times[0]*1e9/packets, "ns/plain-HTB")
	b.ReportMetric(100*times[0]/times[1], "%rate/FIFO")
	b.ReportMetric(100*times[0]/times[2], "%rate/round-robin")
}
