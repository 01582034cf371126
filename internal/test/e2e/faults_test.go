package e2e

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	"github.com/fairway-net/fairway/internal/peers"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// fault is something that goes wrong on the dumbbell, on which flow b is off so
// that the safe rates are not the optimum.
type fault struct {
	name string
	// inflict returns once the fault has been reported, with what ends it.
	inflict func(d *dumbbell, o *subscriber) (heal func())
	// breaksTheCable says that some traffic has no way through meanwhile.
	breaksTheCable bool
}

// signalled is the fault of an agent that gets a signal, as a witness reports it.
func signalled(node string, signal syscall.Signal, witness string) func(*dumbbell, *subscriber) func() {
	return func(d *dumbbell, o *subscriber) func() {
		d.agents[node].Signal(signal)
		Eventually(d, o.shows("node."+witness, "problems", "no answer from the agents of: "+node))
		if signal == syscall.SIGSTOP {
			return func() { d.agents[node].Signal(syscall.SIGCONT) }
		}
		return func() { d.start(node) }
	}
}

var faults = []fault{
	{name: "flow-agent-killed", inflict: func(d *dumbbell, o *subscriber) func() {
		heal := signalled("s2", syscall.SIGKILL, "r2")(d, o)
		d.reported(func() error { return within(0.05, []network.Rate{o.rate("link.east", "unmanaged_bps")}, 39.2) })
		d.reaches(d.flows, d.want()...) // The last limits hold.
		return heal
	}},
	{name: "link-agent-killed", inflict: func(d *dumbbell, o *subscriber) func() {
		heal := signalled("r2", syscall.SIGKILL, "s1")(d, o)
		Eventually(d, o.shows("flow.a", "limited_by", "fallback"))
		return heal
	}},
	{name: "link-agent-stopped", inflict: signalled("r2", syscall.SIGTERM, "s1")},
	{name: "flow-agent-frozen", inflict: signalled("s1", syscall.SIGSTOP, "r1")},
	{name: "link-agent-frozen", inflict: signalled("r2", syscall.SIGSTOP, "s2")},
	{name: "nats-killed", inflict: func(d *dumbbell, _ *subscriber) func() {
		d.agents["r1"].Kill()
		Eventually(d, d.agents["s1"].says("not connected to NATS"))
		d.reaches(d.flows, 19.6, 0, 39.2, 19.6) // The safe rates.
		return func() { d.start("r1") }
	}},
	{name: "one-way-partition", inflict: func(d *dumbbell, o *subscriber) func() {
		d.run("s1", "nft add table inet cut; add chain inet cut in { type filter hook input priority 0; }; add rule inet cut in tcp sport 4222 drop")
		Eventually(d, o.shows("node.r1", "problems", "no answer from the agents of: s1"))
		d.reaches(d.flows, 19.6, 0, 39.2, 19.6)
		return func() { d.run("s1", "nft delete table inet cut") }
	}},
	// The machine's own clock is not a test's to step; scripts/vm-test does that.
	{name: "clock-a-year-off", inflict: func(d *dumbbell, _ *subscriber) func() {
		d.agents["s1"].Kill()
		d.agents["s1"] = d.spawn("s1", append([]string{"unshare", "--time", "--monotonic", "31536000", "--boottime", "31536000"}, d.agentCommand("s1").Args...)...)
		Eventually(d, d.agents["s1"].says("msg=running"))
		return func() {}
	}},
	{name: "stale-repeated-reordered", inflict: replay},
	{name: "garbage", inflict: func(d *dumbbell, o *subscriber) func() {
		conn, err := d.connect("m", "nats://$r1:4222", nats.Token(token))
		Check(d, err)
		Check(d, conn.Publish("fairway.default.ctl.s1.r2", []byte("\x01\x01not a message")))
		Check(d, conn.Publish("fairway.default.ctl.s2.nobody", make([]byte, 500000)))
		Eventually(d, o.shows("node.s1", "problems", `ignoring control messages from "r2"`))
		Eventually(d, o.shows("node.s2", "problems", `ignoring control messages from "nobody"`))
		return func() {}
	}},
	{name: "qdisc-deleted", inflict: func(d *dumbbell, _ *subscriber) func() {
		d.run("s1", "tc qdisc del dev fway2 root")
		d.run("r2", "tc qdisc del dev to-d clsact")
		for _, node := range []string{"s1", "r2"} {
			Eventually(d, d.agents[node].says("setting an interface up again"))
		}
		return func() {}
	}},
	{name: "interface-down", breaksTheCable: true, inflict: func(d *dumbbell, o *subscriber) func() {
		d.run("r2", "ip link set to-d down")
		Eventually(d, o.shows("node.r2", "problems", "interface to-d is down"))
		return func() { d.revive("r2", "d") }
	}},
	{name: "interface-renamed", breaksTheCable: true, inflict: func(d *dumbbell, o *subscriber) func() {
		d.run("r2", "ip link set to-d down name other")
		Eventually(d, o.shows("node.r2", "problems", "waiting for interface to-d"))
		return func() {
			d.run("r2", "ip link set other name to-d")
			d.revive("r2", "d")
		}
	}},
	{name: "twin", inflict: func(d *dumbbell, _ *subscriber) func() {
		twin := d.startCommand("m", d.agentCommand("r2"))
		Eventually(d, d.agents["r2"].says("another agent runs as node r2"))
		Eventually(d, twin.says("keeps out of the rounds"))
		d.reaches(d.flows, d.want()...)
		return twin.Kill
	}},
}

// revive sets an interface up again, with the addresses and routes that it lost,
// and the flows over it, which would otherwise sit out TCP's timeouts.
func (d *dumbbell) revive(host, neighbour string) {
	d.run(host, "ip address flush dev to-"+neighbour)
	Check(d, errors.Join(d.hosts[host].Adopt("to-"+neighbour, d.hosts[neighbour]), d.bed.Route()))
	d.toggle(0, 2, 0, 2)
}

// replay sends every control message again, at a random time up to two seconds
// late, through a change of the traffic and a restart of an agent.
func replay(d *dumbbell, _ *subscriber) func() {
	conn, err := d.connect("m", "nats://$r1:4222", nats.Token(token), nats.NoEcho())
	Check(d, err)
	random := rand.New(rand.NewPCG(1, 1))
	_, err = conn.Subscribe("fairway.default.ctl.>", func(m *nats.Msg) {
		time.AfterFunc(time.Duration(random.Int64N(int64(2*time.Second))), func() { _ = conn.Publish(m.Subject, m.Data) })
	})
	Check(d, err)
	for range 2 {
		d.toggle(1)
		d.reaches(d.flows, d.want()...)
	}
	d.agents["r2"].Kill()
	d.start("r2")
	d.reaches(d.flows, d.want()...)
	if conn.Stats().OutMsgs < 20 {
		d.Errorf("only %d messages were repeated", conn.Stats().OutMsgs)
	}
	return conn.Close
}

// guard watches, until the function that it returns is called, that the flows a
// and d never stop, and that no link is overloaded for longer than a lease.
func (d *dumbbell) guard(flowing bool) (release func()) {
	const step = 250 * time.Millisecond
	flows, done := streams(d.flows[0], d.flows[3]), make(chan struct{})
	var watching sync.WaitGroup
	watching.Go(func() {
		var overloaded, stopped time.Duration
		for {
			before, west := traffic.Snap(flows...), d.offered("r1", "to-r2")
			east := 0.0
			if flowing {
				east = d.offered("r2", "to-d")
			}
			select {
			case <-done:
				return
			case <-time.After(step):
			}
			after := traffic.Snap(flows...)
			elapsed, rates := after.At.Sub(before.At), after.Since(before)
			load := (d.offered("r1", "to-r2") - west) / elapsed.Seconds() / 100e6
			if flowing {
				load = max(load, (d.offered("r2", "to-d")-east)/elapsed.Seconds()/60e6)
			}
			overloaded, stopped = overloaded+elapsed, stopped+elapsed
			if load < 1.03 {
				overloaded = 0
			}
			if rates[1] > 0 && (rates[0] > 0 || !flowing) {
				stopped = 0
			}
			// A sample that is overloaded for only part of its time counts in full.
			if overloaded > peers.Lease+step || stopped > time.Second {
				d.Errorf("a link has been overloaded for %v, and a flow stopped for %v", overloaded, stopped)
				return
			}
		}
	})
	return sync.OnceFunc(func() { close(done); watching.Wait() })
}

// endure inflicts a fault and ends it, and calls recovered at that moment.
func endure(t testing.TB, f fault, recovered func(d *dumbbell, since time.Time)) {
	d := newDumbbell(t, false)
	defer d.close()
	d.start(dumbbellNodes...)
	observer := d.subscribe("m", "nats://$r1:4222", nats.Token(token))
	d.toggle(0, 2, 3)
	Eventually(d, delivers(0.05, d.flows, d.want()...)) // Only the start; other tests see that it holds.
	defer d.guard(!f.breaksTheCable)()
	heal := f.inflict(d, observer)
	since := time.Now()
	heal()
	recovered(d, since)
}

func TestFaults(t *testing.T) {
	for _, f := range faults {
		t.Run(f.name, func(t *testing.T) {
			endure(t, f, func(d *dumbbell, _ time.Time) {
				d.reaches(d.flows, d.want()...)
				// The loop is closed again, and not merely at the right rates.
				d.toggle(2)
				d.reaches(d.flows, d.want()...)
			})
		})
	}
}

// BenchmarkRecovery reports the seconds from each fault's end, at which a flow
// also stops, until every flow is within 5% of the new optimum.
func BenchmarkRecovery(b *testing.B) {
	measured := figures{}
	for b.Loop() {
		for _, f := range faults {
			endure(b, f, func(d *dumbbell, since time.Time) {
				d.toggle(2)
				measured.add("s/"+f.name, settling(since, 10*time.Second, 0.05, d.flows, d.want()).Seconds())
			})
		}
	}
	measured.report(b)
}

func TestClusterLosesAServer(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		t.Run(signal.String(), func(t *testing.T) {
			d := newDumbbell(t, false)
			d.write(strings.Replace(dumbbellFile, `["nats://$r1:4222"], server: r1`, `["nats://$m:4221", "nats://$m:4222", "nats://$m:4223"]`, 1))
			server := func(n int) *process {
				p := d.spawn("m", strings.Fields(fmt.Sprintf("nats-server -p 422%d --auth %s --cluster_name c --cluster nats://127.0.0.1:622%[1]d "+
					"--routes nats://127.0.0.1:6221,nats://127.0.0.1:6222,nats://127.0.0.1:6223", n, token))...)
				Eventually(t, p.says("Server is ready"))
				return p
			}
			// Every agent connects to the first server, since it is the only one.
			first := server(1)
			d.start(dumbbellNodes...)
			d.toggle(0, 2, 3)
			d.reaches(d.flows, d.want()...)
			server(2)
			server(3)
			observer := d.subscribe("m", "nats://127.0.0.1:4223", nats.Token(token))
			Eventually(t, observer.shows("flow.d", "limited_by", "west"))
			time.Sleep(2 * time.Second) // For the routes between the new servers.

			heard := len(observer.all("flow.d"))
			first.Signal(signal)
			Eventually(t, func() error {
				if n := len(observer.all("flow.d")) - heard; n < 8 {
					return fmt.Errorf("%d messages since the server was lost", n)
				}
				return nil
			})
			for _, m := range observer.all("flow.d")[heard:] {
				if m["limited_by"] == "fallback" {
					t.Fatalf("the flow fell back: %v", m)
				}
			}
			d.reaches(d.flows, d.want()...)
		})
	}
}
