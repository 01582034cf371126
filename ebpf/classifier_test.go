package ebpf

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

func thisMachine(t testing.TB) machine {
	kerneltest.Need(t)
	m, err := prepareMachine()
	kerneltest.Check(t, err)
	return m
}

func load(t testing.TB, spec Spec) *Classifier {
	t.Helper()
	return loadOn(t, thisMachine(t), spec)
}

func loadOn(t testing.TB, m machine, spec Spec) *Classifier {
	t.Helper()
	spec.Ethernet, spec.Return = true, 1000
	c, err := loadFor(m, spec)
	kerneltest.Check(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

// classify runs the program in the kernel, and tells by the counters which flow
// took the frame, or -1.
func classify(t *testing.T, c *Classifier, frame []byte) int {
	t.Helper()
	var before, after Counts
	kerneltest.Check(t, c.Read(&before))
	// The kernel fills in wire_len only if it is given a context.
	verdict, err := c.objects.filter.Run(&ebpf.RunOptions{Data: frame, Context: make([]byte, 4)})
	kerneltest.Check(t, err)
	kerneltest.Check(t, c.Read(&after))

	taker, counted := -1, after.Unmatched-before.Unmatched
	for i := range after.Offered {
		if bytes := after.Offered[i] - before.Offered[i]; bytes > 0 {
			taker, counted = i, counted+bytes
		}
	}
	if counted != uint64(len(frame)) {
		t.Fatalf("counted %d bytes of a frame of %d", counted, len(frame))
	}
	if shaped := taker >= 0 && c.buckets[taker] != 0; shaped != (verdict != 0) {
		t.Fatalf("flow %d: verdict %d, but shaped is %v", taker, verdict, shaped)
	}
	return taker
}

// seedStep leaves most seeds out with -short, as in the emulator, where each load takes seconds.
func seedStep() uint64 {
	if testing.Short() {
		return 7
	}
	return 1
}

func TestAgreesWithPlainMatcher(t *testing.T) {
	matched := 0
	for seed := uint64(0); seed < 30; seed += seedStep() {
		g := generator{rand.New(rand.NewPCG(seed, 0))}
		flows := make([]Flow, 1+g.IntN(int(1+10*seed)))
		for i := range flows {
			flows[i] = Flow{Match: g.match(), Bucket: uint16(g.IntN(2) * (i + 1))}
		}
		m := thisMachine(t)
		m.readsInPlace = seed%2 == 0
		c := loadOn(t, m, Spec{Flows: flows})
		for range 400 {
			p, l := g.packet(), g.layout()
			got, want := classify(t, c, p.frame(l)), firstMatch(flows, p)
			if got != want {
				t.Fatalf("seed %d: %+v as %+v went to flow %d, want %d", seed, p, l, got, want)
			}
			if want > 0 {
				matched++
			}
		}
	}
	if matched < 3000/int(seedStep()) {
		t.Errorf("only %d packets matched a flow after the first: the generator tests too little", matched)
	}
}

func ports(n uint16) []network.PortRange { return []network.PortRange{{First: n, Last: n}} }

func host(a netip.Addr) []netip.Prefix { return []netip.Prefix{netip.PrefixFrom(a, a.BitLen())} }

var samples = map[string]packet{
	"IPv4": {src: netip.MustParseAddr("10.0.0.1"), dst: netip.MustParseAddr("10.0.0.2"), protocol: udp, srcPort: 9, dstPort: 5201},
	"IPv6": {src: netip.MustParseAddr("fd00::1"), dst: netip.MustParseAddr("fd00::2"), protocol: udp, srcPort: 9, dstPort: 5201},
}

func TestFragmentsFollowTheirFirst(t *testing.T) {
	for name, p := range samples {
		t.Run(name, func(t *testing.T) {
			c := load(t, Spec{Flows: []Flow{
				{Match: network.Match{DstPorts: ports(7)}},
				{Match: network.Match{DstPorts: ports(5201)}, Bucket: 1},
				{Match: network.Match{Protocols: []uint8{udp}}},
			}})
			later := p
			later.dstPort = 7 // Payload that looks like the first flow's port.
			fragment := []uint8{44}
			got := []int{
				classify(t, c, p.frame(layout{extensions: fragment, id: 1, more: true})),
				classify(t, c, later.frame(layout{extensions: fragment, id: 1, offset: 5, more: true})),
				classify(t, c, later.frame(layout{extensions: fragment, id: 1, offset: 10})),
				classify(t, c, later.frame(layout{extensions: fragment, id: 2, offset: 5})),
			}
			if want := []int{1, 1, 1, 2}; !slices.Equal(got, want) {
				t.Errorf("first, middle, last and stray fragment went to flows %v, want %v", got, want)
			}
		})
	}
}

func TestNeverTakesControlTraffic(t *testing.T) {
	v4, v6 := samples["IPv4"], samples["IPv6"]
	c := load(t, Spec{
		Flows:  []Flow{{Bucket: 1}},
		Exempt: []network.Match{{Dst: host(v4.dst), Protocols: []uint8{tcp}, DstPorts: ports(4222)}},
	})
	with := func(p packet, protocol uint8, srcPort, dstPort uint16) []byte {
		p.protocol, p.srcPort, p.dstPort = protocol, srcPort, dstPort
		return p.frame(layout{})
	}
	arp := append(make([]byte, 12), append([]byte{8, 6}, make([]byte, 28)...)...)
	for name, test := range map[string]struct {
		frame []byte
		want  int
	}{
		"ARP":                     {arp, -1},
		"neighbour solicitation":  {with(v6, icmp6, 135<<8, 0), -1},
		"router advertisement":    {with(v6, icmp6, 134<<8, 0), -1},
		"echo request":            {with(v6, icmp6, 128<<8, 0), 0},
		"NATS":                    {with(v4, tcp, 9, 4222), -1},
		"UDP to the NATS port":    {with(v4, udp, 9, 4222), 0},
		"another server's port":   {with(v6, tcp, 9, 4222), 0},
		"ports cut off the frame": {with(v4, tcp, 9, 4222)[:35], 0},
	} {
		if got := classify(t, c, test.frame); got != test.want {
			t.Errorf("%s went to flow %d, want %d", name, got, test.want)
		}
	}
}

// manyFlows gives n flows that each take one of the packets. With several kinds,
// they test different fields, which is what makes a single tree explode.
func manyFlows(n, kinds int, ipv6 bool) (flows []Flow, packets []packet) {
	r := rand.New(rand.NewPCG(1, 2))
	address := func() netip.Addr {
		var a [16]byte
		for i := range a {
			a[i] = byte(r.Uint32())
		}
		if ipv6 {
			return netip.AddrFrom16(a)
		}
		return netip.AddrFrom4([4]byte(a[:4]))
	}
	for i := range n {
		p := packet{src: address(), dst: address(), protocol: tcp, srcPort: uint16(40000 + i), dstPort: uint16(1000 + i)}
		flows = append(flows, Flow{Bucket: uint16(i + 1), Match: []network.Match{
			{Src: host(p.src), Dst: host(p.dst), Protocols: []uint8{tcp}, DstPorts: ports(p.dstPort)},
			{Src: host(p.src)},
			{Dst: host(p.dst)},
			{DstPorts: ports(p.dstPort)},
			{SrcPorts: ports(p.srcPort)},
		}[i%kinds]})
		packets = append(packets, p)
	}
	return flows, packets
}

func TestSixteenThousandFlows(t *testing.T) {
	if testing.Short() {
		t.Skip("mostly builds trees, which is the same on any kernel")
	}
	for _, kinds := range []int{1, 5} {
		for _, ipv6 := range []bool{false, true} {
			flows, packets := manyFlows(16384, kinds, ipv6)
			c := load(t, Spec{Flows: flows})
			for i := len(flows) - 1; i >= 0; i -= 331 {
				if got := classify(t, c, packets[i].frame(layout{})); got != i {
					t.Fatalf("%d kinds, IPv6 %v: flow %d's packet went to %d", kinds, ipv6, i, got)
				}
			}
		}
	}
}

// withOnly runs do on a thread that has only the given capabilities.
func withOnly(do func() error, capabilities ...uint) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread() // The thread ends with the goroutine.
		var sets [2]unix.CapUserData
		for _, c := range capabilities {
			sets[c/32].Effective |= 1 << (c % 32)
			sets[c/32].Permitted |= 1 << (c % 32)
		}
		err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
		if err == nil {
			err = do()
		}
		result <- err
	}()
	return <-result
}

func loadWith(capabilities ...uint) error {
	return withOnly(func() error {
		for _, spec := range []Spec{{Ethernet: true, Return: 1}, {Return: 1}, {Ethernet: true, Steering: Select}, {Ethernet: true, Steering: Stamp}} {
			spec.Flows, _ = manyFlows(500, 5, true)
			bursts, err := OpenBursts(nil)
			if err != nil {
				return err
			}
			defer func() { _ = bursts.Close() }()
			spec.Bursts = bursts
			c, err := Load(spec)
			if err != nil {
				return err
			}
			if mayReadInPlace() {
				err = c.objects.loadTCX()
			}
			if err = errors.Join(err, c.Close()); err != nil {
				return err
			}
		}
		return nil
	}, capabilities...)
}

// Later kernels accept what Linux 6.1 refuses here, so loading proves nothing.
func TestSuitsOlderVerifiers(t *testing.T) {
	spec, err := loadBpf()
	kerneltest.Check(t, err)
	for name, program := range spec.Programs {
		for i, instruction := range program.Instructions {
			if op := instruction.OpCode; op.Class().IsStore() && instruction.Dst == asm.RFP && op.Size() != asm.DWord {
				t.Errorf("%s, instruction %d fills only part of a stack slot: %v", name, i, instruction)
			}
			// A loop that the compiler did not unroll shows like this.
			if before := program.Instructions[max(i-1, 0)]; before.IsLoadFromMap() && instruction.Dst == before.Dst &&
				instruction.OpCode == asm.Add.Op(asm.RegSource) {
				t.Errorf("%s, instruction %d gives a pointer a variable offset: %v", name, i, instruction)
			}
		}
	}
}

// Reading in place is the faster way, so it must be chosen wherever it works.
func TestReadsInPlaceWhereAllowed(t *testing.T) {
	load(t, Spec{}) // The library probes features once, and must do so as root.
	m := thisMachine(t)
	kerneltest.Check(t, withOnly(func() error {
		for _, m.readsInPlace = range []bool{false, true} {
			c, err := loadFor(m, Spec{Ethernet: true})
			if err == nil {
				_ = c.Close()
			}
			if want := !m.readsInPlace || mayReadInPlace(); (err == nil) != want {
				t.Errorf("reading in place %v: got %v, want success %v", m.readsInPlace, err, want)
			}
		}
		return nil
	}, unix.CAP_BPF, unix.CAP_NET_ADMIN))
}

func TestNeedsTwoCapabilities(t *testing.T) {
	load(t, Spec{}) // The library probes features once, and must do so as root.
	if err := loadWith(unix.CAP_BPF, unix.CAP_NET_ADMIN); err != nil {
		t.Errorf("with CAP_BPF and CAP_NET_ADMIN: %+v", err)
	}
	err := loadWith(unix.CAP_NET_ADMIN)
	if err == nil || !strings.Contains(err.Error(), "CAP_BPF") || strings.Contains(err.Error(), "RemoveMemlock") {
		t.Errorf("without CAP_BPF: got %v, want an error that names it", err)
	}
}
