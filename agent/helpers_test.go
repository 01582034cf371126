package agent

import (
	"log/slog"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/bus"
	"github.com/fairway-net/fairway/internal/datapath/fake"
	"github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

const (
	oneLink = `
headroom: 0%
links: [{name: wan, node: a, interface: eth0, capacity: 40mbit}]
flows:
`
	small    = "  - {name: small, node: a, interface: eth0, match: {dst_port: 1}, path: [wan]}\n"
	large    = "  - {name: large, node: a, interface: eth0, match: {dst_port: 2}, path: [wan], weight: 3}\n"
	added    = "  - {name: added, node: a, interface: eth0, match: {dst_port: 3}, path: [wan], weight: 4}\n"
	twoFlows = oneLink + small + large
	// twoBuckets is what the host shows when both flows want more.
	twoBuckets = "eth0: 1=small@10 2=large@30"
)

func parse(t *testing.T, text string) *network.File {
	t.Helper()
	file, err := network.Parse("network.yaml", []byte(text), network.Live)
	kerneltest.Check(t, err)
	return file
}

// fakeBus keeps what is published, and loses all control messages.
type fakeBus struct {
	inbox     chan bus.Delivery
	published [][]bus.Status
	health    error
	closed    bool
}

func (b *fakeBus) Send(string, []byte)        {}
func (b *fakeBus) Publish(s []bus.Status)     { b.published = append(b.published, s) }
func (b *fakeBus) Inbox() <-chan bus.Delivery { return b.inbox }
func (b *fakeBus) Health() error              { return b.health }
func (b *fakeBus) Close()                     { b.closed = true }

// source is where traffic is offered.
type source struct {
	iface string
	port  uint16
}

// testAgent is the agent of node a, with its real control node, between a fake host, bus and clock.
type testAgent struct {
	t       *testing.T
	config  Config
	env     environment
	host    *fake.Host
	bus     fakeBus
	log     strings.Builder
	now     time.Duration
	offered map[source]network.Rate
	loop    *loop
}

func newAgent(t *testing.T, host *fake.Host, text string) *testAgent {
	a := &testAgent{t: t, host: host, bus: fakeBus{inbox: make(chan bus.Delivery, 1)}, offered: map[source]network.Rate{}}
	a.config = Config{File: parse(t, text), Node: "a", Log: slog.New(slog.NewTextHandler(&a.log, nil))}
	a.env = environment{
		openKernel: host.Open,
		openBus:    func(bus.Config) (messenger, error) { return &a.bus, nil },
		now:        func() time.Duration { return a.now },
	}
	return a
}

func (a *testAgent) start() *testAgent {
	a.t.Helper()
	l, err := open(a.config, a.env)
	kerneltest.Check(a.t, err)
	kerneltest.Check(a.t, l.start())
	a.loop = l
	return a
}

// busyAgent runs twoFlows, both of which want more than the link has.
func busyAgent(t *testing.T) *testAgent {
	t.Helper()
	a := newAgent(t, fake.NewHost("eth0"), twoFlows).start()
	a.offer("eth0", 1, 50)
	a.offer("eth0", 2, 50)
	a.pass(2 * time.Second)
	a.wantHost(twoBuckets)
	return a
}

func (a *testAgent) offer(iface string, port uint16, mbit network.Rate) {
	a.offered[source{iface, port}] = mbit * network.Mbit
}

// pass does what [loop.run] would in that time.
func (a *testAgent) pass(d time.Duration) {
	a.t.Helper()
	const step = sampleEvery / 5
	for range d / step {
		a.now += step
		for s, rate := range a.offered {
			if a.host.Interface(s.iface) != nil {
				a.host.Send(s.iface, s.port, uint64(math.Round(float64(rate)/8*step.Seconds())), step)
			}
		}
		if a.now%sampleEvery == 0 {
			a.loop.tick()
		}
		_, err := a.loop.advance()
		kerneltest.Check(a.t, err)
	}
}

// reload returns the refusal, if any.
func (a *testAgent) reload(text string) (refusal error) {
	a.t.Helper()
	reloads, answered := make(chan Reload, 1), false
	reloads <- Reload{File: parse(a.t, text), Done: func(err error) { refusal, answered = err, true }}
	close(reloads)
	a.config.Reloads = reloads
	kerneltest.Check(a.t, a.loop.reload(<-prepareReloads(a.t.Context(), a.config)))
	if !answered {
		a.t.Error("the reload was not answered")
	}
	return refusal
}

// latest gives the statuses of one kind that were last published.
func latest[S bus.Status](a *testAgent) (list []S) {
	for _, status := range a.bus.published[len(a.bus.published)-1] {
		if s, ok := status.(S); ok {
			list = append(list, s)
		}
	}
	return list
}

func (a *testAgent) flow(name string) bus.FlowStatus {
	flows := latest[bus.FlowStatus](a)
	return flows[slices.IndexFunc(flows, func(f bus.FlowStatus) bool { return f.Name == name })]
}

func (a *testAgent) wantHost(want string) {
	a.t.Helper()
	if got := a.host.String(); got != want {
		a.t.Errorf("at %v the host has %q, want %q", a.now, got, want)
	}
}

func (a *testAgent) wantProblems(want ...string) {
	a.t.Helper()
	state := "running"
	if len(want) > 0 {
		state = "degraded"
	}
	if got := latest[bus.NodeStatus](a)[0]; got.State != state || !slices.Equal(got.Problems, want) {
		a.t.Errorf("at %v the node is %s with the problems %q, want %q", a.now, got.State, got.Problems, want)
	}
}

func (a *testAgent) wantLogged(times int, text string) {
	a.t.Helper()
	if got := strings.Count(a.log.String(), text); got != times {
		a.t.Errorf("the log has %q %d times, want %d:\n%s", text, got, times, &a.log)
	}
}

func (a *testAgent) wantMbit(what string, bps, want float64) {
	a.t.Helper()
	if math.Abs(bps/1e6-want) > want/1000 {
		a.t.Errorf("at %v %s is %v, want %v Mbit/s", a.now, what, network.Rate(bps), want)
	}
}
