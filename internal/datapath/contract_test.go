package datapath_test

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/internal/datapath/fake"
	"github.com/fairway-net/fairway/internal/datapath/linux"
	"github.com/fairway-net/fairway/internal/hostnet"
	"github.com/fairway-net/fairway/internal/lab/testbed"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

const (
	iface = "to-b"
	frame = 1000
)

// backEnd is a host with the interface iface, and the means to disturb it from outside.
type backEnd struct {
	open datapath.Opener
	// neighbour is routed by the interface, and own is the host's.
	neighbour, own netip.Addr
	// send sends one frame.
	send                           func(port uint16)
	damage, setDown, remove, readd func()
	// state shows all that may be left behind.
	state func() string
}

func fakeBackEnd(*testing.T) backEnd {
	host := fake.NewHost(iface)
	host.SetRoute("192.0.2.0/24", iface)
	host.SetRoute("192.0.2.2/32", fake.Local)
	return backEnd{
		open: host.Open, neighbour: netip.MustParseAddr("192.0.2.1"), own: netip.MustParseAddr("192.0.2.2"), state: host.String,
		send:    func(port uint16) { host.Send(iface, port, frame, time.Second) },
		damage:  func() { host.Damage(iface) },
		setDown: func() { host.Interface(iface).Down = true },
		remove:  func() { host.Remove(iface) },
		readd:   func() { host.Add(iface) },
	}
}

func linuxBackEnd(t *testing.T) backEnd {
	_, hosts := Chain(t, "a", "b")
	a, b := hosts[0], hosts[1]
	return backEnd{
		open: func() (k datapath.Kernel, err error) {
			err = a.Do(func() (err error) { k, err = linux.Open(); return err })
			return inHost{k, a}, err
		},
		neighbour: b.IPv4, own: a.IPv4, state: func() string { return State(t, a) },
		send: func(port uint16) {
			Check(t, a.Do(func() error {
				conn, err := net.Dial("udp", netip.AddrPortFrom(b.IPv4, port).String())
				if err != nil {
					return err
				}
				const headers = 14 + 20 + 8
				_, err = conn.Write(make([]byte, frame-headers))
				return errors.Join(err, conn.Close())
			}))
		},
		damage:  func() { Run(t, a, "tc qdisc del dev "+iface+" clsact") },
		setDown: func() { Run(t, a, "ip link set "+iface+" down") },
		remove:  func() { Run(t, a, "ip link del "+iface) },
		readd:   func() { Check(t, testbed.Connect(a, b)) },
	}
}

// inHost makes the calls that reach the TCX hook, which goes by the thread's namespace, inside a host.
type inHost struct {
	datapath.Kernel
	host *testbed.Host
}

func (k inHost) Attach(at datapath.Attachment, spec datapath.Spec) (p datapath.Pipeline, err error) {
	err = k.host.Do(func() (err error) { p, err = k.Kernel.Attach(at, spec); return err })
	return p, err
}

func (k inHost) Sweep() (restored []string, err error) {
	err = k.host.Do(func() (err error) { restored, err = k.Kernel.Sweep(); return err })
	return restored, err
}

func onEachBackEnd(t *testing.T, test func(*testing.T, backEnd)) {
	t.Run("fake", func(t *testing.T) { test(t, fakeBackEnd(t)) })
	t.Run("linux", func(t *testing.T) { test(t, linuxBackEnd(t)) })
}

func (b backEnd) kernel(t *testing.T) datapath.Kernel {
	t.Helper()
	k, err := b.open()
	Check(t, err)
	return k
}

func bucket(rate network.Rate) []datapath.Bucket {
	return []datapath.Bucket{{ID: 7, Flow: 1, Setting: datapath.Setting{Rate: rate}}}
}

// attach counts ports 1 to 3, shapes port 2, and exempts port 3.
func attach(t *testing.T, k datapath.Kernel) datapath.Pipeline {
	t.Helper()
	flows := catalogOf(t, iface, 1, 2, 3).File.Flows
	p, err := k.Attach(datapath.Attachment{Interface: iface}, datapath.Spec{
		Flows: flows, Exempt: []network.Match{*flows[2].Match}, Buckets: bucket(8 * network.Mbit),
	})
	Check(t, err)
	return p
}

func TestContractOfAKernel(t *testing.T) {
	onEachBackEnd(t, func(t *testing.T, b backEnd) {
		before, k := b.state(), b.kernel(t)
		if _, err := b.open(); err == nil {
			t.Error("the namespace was opened twice")
		}
		for at, want := range map[datapath.Attachment]error{
			{Interface: "absent"}:                      datapath.ErrNoInterface,
			{Interface: iface, Direction: datapath.In}: datapath.ErrIncoming,
		} {
			if _, err := k.Attach(at, datapath.Spec{}); !errors.Is(err, want) || b.state() != before {
				t.Errorf("attaching to %s: %v, and the host has\n%s", at, err, b.state())
			}
		}
		if k.Name(iface) != iface || k.Name("absent") != "absent" {
			t.Errorf("the names are %q and %q", k.Name(iface), k.Name("absent"))
		}
		for name, want := range map[string]*hostnet.Interface{iface: {MTU: 1500}, "absent": nil} {
			if got, err := k.Describe(name); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%s is %+v: %v", name, got, err)
			}
		}
		want := map[netip.Prefix]hostnet.Exits{
			testbed.Only(b.neighbour): {Interfaces: []string{iface}}, testbed.Only(b.own): {Local: true},
			netip.MustParsePrefix("0.0.0.0/0"): {Interfaces: []string{iface}}, netip.MustParsePrefix("203.0.113.0/24"): {},
		}
		if got, err := k.Exits(slices.Collect(maps.Keys(want))); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("the exits are %+v: %v", got, err)
		}

		attach(t, k)
		isOwn := func(name string) bool { return strings.HasPrefix(name, "fway") }
		if names, err := k.Interfaces(); !slices.Contains(names, iface) || slices.ContainsFunc(names, isOwn) {
			t.Errorf("the interfaces are %q: %v", names, err)
		}
		if restored, err := k.Sweep(); err != nil || len(restored) > 0 {
			t.Errorf("a sweep took the kernel's own pipeline off %v: %v", restored, err)
		}
		Check(t, k.Close())
		if restored, err := datapath.Cleanup(b.open); err != nil || !slices.Equal(restored, []string{iface}) || b.state() != before {
			t.Errorf("a clean-up restored %v (%v), and left\n%s", restored, err, b.state())
		}
	})
}

func TestContractOfAPipeline(t *testing.T) {
	onEachBackEnd(t, func(t *testing.T, b backEnd) {
		before, k := b.state(), b.kernel(t)
		defer func() { Check(t, k.Close()) }()
		var counts datapath.Counts
		has := func(want ...uint64) error {
			if !slices.Equal(counts.Offered, want) || !slices.Equal(counts.Sent, want) || len(counts.Waited) != len(want) {
				return fmt.Errorf("counted %+v, want %v", counts, want)
			}
			return nil
		}
		first := attach(t, k)
		for _, port := range []uint16{1, 2, 2, 3, 4} {
			b.send(port)
		}
		Eventually(t, func() error { return errors.Join(first.Read(&counts), has(frame, 2*frame, 0)) })
		if state, err := first.Verify(); err != nil || state.Down || state.Bytes < 3*frame || counts.Unmatched < 2*frame {
			t.Errorf("%d bytes are unmatched, and the interface has %+v: %v", counts.Unmatched, state, err)
		}
		for set, want := range map[network.Rate]network.Rate{network.Gbit: network.Gbit, 0: 8 * network.Kbit} {
			Check(t, first.SetBuckets(bucket(set)))
			if first.Rate(7) != want || first.Rate(8) != 0 {
				t.Errorf("set to %v, the bucket has %v, and one that is not there %v", set, first.Rate(7), first.Rate(8))
			}
		}

		b.send(1)
		second := attach(t, k)
		b.send(1)
		Check(t, first.Detach(&counts))
		Check(t, has(2*frame, 2*frame, 0))
		_, err := second.Verify()
		Check(t, err)
		Check(t, second.Detach(&counts))
		Check(t, has(frame, 0, 0))
		if after := b.state(); after != before {
			t.Errorf("before:\n%s\nafter:\n%s", before, after)
		}
	})
}

func TestContractOfVerify(t *testing.T) {
	onEachBackEnd(t, func(t *testing.T, b backEnd) {
		k := b.kernel(t)
		defer func() { Check(t, k.Close()) }()
		p := attach(t, k)
		repair := func(want string) {
			t.Helper()
			if _, err := p.Verify(); err == nil || err.Error() != want {
				t.Errorf("got %v, want %q", err, want)
			}
			earlier := p
			p = attach(t, k)
			Check(t, earlier.Detach(&datapath.Counts{}))
			_, err := p.Verify()
			Check(t, err)
		}
		b.damage()
		repair("a filter or qdisc that serves to-b was removed")
		b.setDown()
		if state, err := p.Verify(); err != nil || !state.Down {
			t.Errorf("an interface that is down has %+v: %v", state, err)
		}
		k.Changed()
		b.remove()
		if _, err := p.Verify(); !errors.Is(err, datapath.ErrNoInterface) || !k.Changed() {
			t.Errorf("a removed interface gives %v, or is no change", err)
		}
		b.readd()
		repair("to-b was replaced by another interface")
		Check(t, p.Detach(&datapath.Counts{}))
	})
}

// refusing gives its pipelines' writes a bucket ID that the shaper refuses, as the kernel
// might refuse a write while it is short of memory.
type refusing struct {
	datapath.Kernel
	datapath.Pipeline
	refuses bool
}

func (r *refusing) Attach(at datapath.Attachment, spec datapath.Spec) (_ datapath.Pipeline, err error) {
	r.Pipeline, err = r.Kernel.Attach(at, spec)
	return r, err
}

func (r *refusing) SetBuckets(buckets []datapath.Bucket) error {
	if r.refuses {
		buckets = []datapath.Bucket{{ID: 0}}
	}
	return r.Pipeline.SetBuckets(buckets)
}

func TestARateThatTheRealKernelDidNotGetIsTriedAgain(t *testing.T) {
	k, now := &refusing{Kernel: linuxBackEnd(t).kernel(t), refuses: true}, time.Duration(0)
	d, c := newDatapath(func() (datapath.Kernel, error) { return k, nil }, &now), catalogOf(t, iface, 2)
	Check(t, d.Prepare(c))
	defer func() { Check(t, errors.Join(d.Restore(), d.Close())) }()
	Check(t, d.Start(c, settingsOf(c, 80*network.Mbit)))
	d.Apply(settingsOf(c, 8*network.Mbit))
	if len(d.Problems()) == 0 {
		t.Error("the failure is not among the problems")
	}
	k.refuses, now = false, 250*time.Millisecond
	d.Maintain()
	if d.Rate(0) != 8*network.Mbit || len(d.Problems()) > 0 {
		t.Errorf("the bucket has %v, and the problems are %v", d.Rate(0), d.Problems())
	}
}
