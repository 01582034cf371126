package datapath_test

import (
	"crypto/ecdh"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/internal/datapath/linux"
	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

const (
	// device is the name of the one under test, on both hosts.
	device     = "dev0"
	devicePort = 2
	deviceRate = 10 * network.Mbit
)

// deviceAddresses are those of the two hosts on it.
var deviceAddresses = [2]netip.Addr{netip.MustParseAddr("198.51.100.1"), netip.MustParseAddr("198.51.100.2")}

// devicePair is two hosts on one cable, of which the first shapes.
type devicePair struct {
	*testing.T
	hosts  []*testbed.Host
	kernel datapath.Kernel
}

func newDevicePair(t *testing.T) devicePair {
	_, hosts := Chain(t, "a", "b")
	p := devicePair{T: t, hosts: hosts}
	Check(t, hosts[0].Do(func() error {
		k, err := linux.Open()
		p.kernel = inHost{k, hosts[0]}
		return err
	}))
	t.Cleanup(func() { Check(t, p.kernel.Close()) })
	return p
}

// ip runs commands on both hosts. CABLE stands for the veth, and HERE and THERE for the
// addresses at its ends.
func (p devicePair) ip(commands ...string) {
	p.Helper()
	for i, h := range p.hosts {
		other := p.hosts[1-i]
		names := strings.NewReplacer("CABLE", testbed.Towards(other), "HERE", h.IPv4.String(), "THERE", other.IPv4.String())
		for _, command := range commands {
			Run(p, h, "ip "+names.Replace(command))
		}
	}
}

// bringUp routes between the two devices.
func (p devicePair) bringUp() {
	for i, h := range p.hosts {
		Run(p, h, fmt.Sprintf("ip address add %v/24 dev %s", deviceAddresses[i], device))
	}
	p.ip("link set dev0 up")
}

// tryAttach only counts if the rate is 0.
func (p devicePair) tryAttach(name string, rate network.Rate) (datapath.Pipeline, error) {
	spec := datapath.Spec{Flows: catalogOf(p.T, name, devicePort).File.Flows}
	if rate > 0 {
		spec.Buckets = []datapath.Bucket{{ID: 1, Setting: datapath.Setting{Rate: rate}}}
	}
	return p.kernel.Attach(datapath.Attachment{Interface: name}, spec)
}

func (p devicePair) attach(name string, rate network.Rate) datapath.Pipeline {
	p.Helper()
	pipeline, err := p.tryAttach(name, rate)
	Check(p, err)
	p.Cleanup(func() { Check(p, pipeline.Detach(&datapath.Counts{})) })
	return pipeline
}

func (p devicePair) stream(spec traffic.Spec) *traffic.Stream {
	p.Helper()
	spec.Port, spec.Congestion = devicePort, "cubic"
	s, err := traffic.Start(p.Context(), spec)
	Check(p, err)
	p.Cleanup(s.Stop)
	return s
}

func (p devicePair) streamOverDevice() *traffic.Stream {
	return p.stream(traffic.Spec{From: p.hosts[0], To: p.hosts[1], Address: deviceAddresses[1]})
}

// expect requires that a stream arrives at a rate, and that each pipeline counts as much.
func (p devicePair) expect(s *traffic.Stream, want network.Rate, pipelines ...datapath.Pipeline) {
	p.Helper()
	// Arrivals take every segment for a full Ethernet frame.
	scale := network.Rate(1)
	if s.From == s.To {
		scale = (64 << 10) / network.Rate(traffic.FullFrame)
	}
	sent := func() (bytes []uint64) {
		for _, pipeline := range pipelines {
			var counts datapath.Counts
			Check(p, pipeline.Read(&counts))
			bytes = append(bytes, counts.Sent[0])
		}
		return bytes
	}
	near := func(what string, got network.Rate, tolerance float64) error {
		if !(math.Abs(float64(got/want)-1) <= tolerance) {
			return fmt.Errorf("%s %v, want %v", what, got, want)
		}
		return nil
	}
	Holds(p, 2, func() error {
		start, before := traffic.SnapArrivals(s), sent()
		time.Sleep(250 * time.Millisecond)
		end := traffic.SnapArrivals(s)
		err := near("delivered", scale*end.Since(start)[0], 0.1) // A tunnel's frames are up to 7% short.
		for i, after := range sent() {
			err = errors.Join(err, near("counted", network.Rate(8*float64(after-before[i])/end.At.Sub(start.At).Seconds()), 0.04))
		}
		return err
	})
}

// virtualDevices have the arguments of `ip link add dev0`, and what must follow.
var virtualDevices = map[string][]string{
	"bridge":    {"type bridge", "link set CABLE master dev0"},
	"bond":      {"type bond", "link set CABLE down", "link set CABLE master dev0"},
	"macvlan":   {"link CABLE type macvlan mode bridge"},
	"ipvlan":    {"link CABLE type ipvlan mode l2"},
	"vlan":      {"link CABLE type vlan id 7"},
	"vxlan":     {"type vxlan id 7 dstport 4789 local HERE remote THERE dev CABLE"},
	"gre":       {"type gre local HERE remote THERE"},
	"gretap":    {"type gretap local HERE remote THERE"},
	"ipip":      {"type ipip local HERE remote THERE"},
	"wireguard": {"type wireguard"},
}

// connect makes the device on both hosts.
func (p devicePair) connect(kind string) {
	switch kind {
	case "tun":
		p.connectTun(unix.IFF_TUN)
	case "tap":
		p.connectTun(unix.IFF_TAP)
	case "ppp":
		p.connectPPP()
	default:
		NeedDevice(p, kind)
		p.ip("link add dev0 " + virtualDevices[kind][0])
		p.ip(virtualDevices[kind][1:]...)
	}
	if kind == "wireguard" {
		p.connectWireGuard()
	}
	p.bringUp()
}

func TestEveryKindOfDeviceIsShaped(t *testing.T) {
	for _, kind := range strings.Fields("bridge bond macvlan ipvlan vlan vxlan gre gretap ipip wireguard tun tap ppp") {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			p := newDevicePair(t)
			p.connect(kind)
			pipeline := p.attach(device, deviceRate)
			p.expect(p.streamOverDevice(), deviceRate, pipeline)
		})
	}
	t.Run("loopback", func(t *testing.T) {
		t.Parallel()
		const rate = 200 * network.Mbit // Its frames have 64 KiB.
		p := newDevicePair(t)
		pipeline := p.attach("lo", rate)
		p.expect(p.stream(traffic.Spec{From: p.hosts[0], To: p.hosts[0]}), rate, pipeline)
	})
}

// The cable is a port of the first two, and the parent of the others.
func TestStackedDevicesAreShaped(t *testing.T) {
	for _, kind := range strings.Fields("bridge bond macvlan ipvlan vlan") {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			p := newDevicePair(t)
			p.connect(kind)
			lower, s := p.attach(iface, deviceRate), p.streamOverDevice()
			p.expect(s, deviceRate, lower)
			upper := p.attach(device, 2*deviceRate)
			p.expect(s, deviceRate, lower, upper)
			Check(t, lower.SetBuckets([]datapath.Bucket{{ID: 1, Setting: datapath.Setting{Rate: 3 * deviceRate}}}))
			p.expect(s, 2*deviceRate, lower, upper)
		})
	}
}

// The outer packets belong to no flow, though the inner ones have been through a bucket.
func TestATunnelIsShapedOverAShapedInterface(t *testing.T) {
	for _, kind := range strings.Fields("vxlan ipip wireguard ppp") {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			p := newDevicePair(t)
			p.connect(kind)
			lower, upper := p.attach(iface, deviceRate/2), p.attach(device, deviceRate)
			inside, outside := p.streamOverDevice(), p.stream(traffic.Spec{From: p.hosts[0], To: p.hosts[1]})
			p.expect(inside, deviceRate, upper)
			p.expect(outside, deviceRate/2, lower)
		})
	}
}

// refuses requires an error with some advice, and no change.
func (p devicePair) refuses(name string, rate network.Rate, advice string) {
	p.Helper()
	before := State(p, p.hosts[0])
	if _, err := p.tryAttach(name, rate); err == nil || !strings.Contains(err.Error(), name) || !strings.Contains(err.Error(), advice) {
		p.Errorf("attaching to %s gives %v, want an error that says %q", name, err, advice)
	}
	if after := State(p, p.hosts[0]); after != before {
		p.Errorf("before:\n%s\nafter:\n%s", before, after)
	}
}

func TestSomeoneElsesIFBIsOnlyCounted(t *testing.T) {
	p := newDevicePair(t)
	a, b := p.hosts[0], p.hosts[1]
	Run(t, a, "ip link add in0 up type ifb")
	Run(t, a, "tc qdisc add dev to-b ingress")
	Run(t, a, "tc filter add dev to-b ingress u32 match u32 0 0 action mirred egress redirect dev in0")
	p.refuses("in0", deviceRate, "by which its packets leave")
	counter := p.attach("in0", 0)
	p.refuses("in0", deviceRate, "by which its packets leave")
	p.expect(p.stream(traffic.Spec{From: b, To: a, UDP: deviceRate}), deviceRate, counter)
}

func TestFairwaysOwnDevicesAreRefused(t *testing.T) {
	p := newDevicePair(t)
	pipeline := p.attach(iface, deviceRate)
	link, err := p.hosts[0].Netlink.LinkByName(iface)
	Check(t, err)
	for _, rate := range []network.Rate{0, deviceRate} {
		p.refuses(fmt.Sprint("fway", link.Attrs().Index), rate, "name "+iface)
	}
	p.expect(p.stream(traffic.Spec{From: p.hosts[0], To: p.hosts[1]}), deviceRate, pipeline)
}

func TestAVRFIsShapedAndWarnedOf(t *testing.T) {
	NeedDevice(t, "vrf")
	p := newDevicePair(t)
	p.connect("macvlan")
	a := p.hosts[0]
	Run(t, a, "ip link add blue up mtu 1500 type vrf table 7")
	Run(t, a, "ip link set dev0 master blue")
	Run(t, a, "ip route add 198.51.100.0/24 dev blue")
	vrf, member := p.attach("blue", deviceRate), p.attach(device, 0)
	p.expect(p.stream(traffic.Spec{From: a, To: p.hosts[1], Address: deviceAddresses[1], UDP: 2 * deviceRate}), deviceRate, vrf, member)
	if warnings, err := vrf.Conflicts(); len(warnings) != 1 || !strings.Contains(warnings[0], "name the interface in it") {
		t.Errorf("the warnings are %q: %v", warnings, err)
	}
}

// connectTun carries packets between two tun or tap devices.
func (p devicePair) connectTun(mode uint16) {
	var ends [2]*os.File
	for i, h := range p.hosts {
		request, err := unix.NewIfreq(device)
		Check(p, err)
		request.SetUint16(mode | unix.IFF_NO_PI)
		var fd int
		Check(p, h.Do(func() (err error) {
			fd, err = unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
			return err
		}))
		Check(p, unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
		ends[i] = os.NewFile(uintptr(fd), device)
		p.Cleanup(func() { Check(p, ends[i].Close()) })
	}
	for i, from := range ends {
		go func() {
			packet := make([]byte, 64<<10)
			for n, err := from.Read(packet); err == nil; n, err = from.Read(packet) {
				_, _ = ends[1-i].Write(packet[:n]) // It fails until that end is up.
			}
		}()
	}
}

// connectPPP does what pppd would after it has agreed on a PPPoE session.
func (p devicePair) connectPPP() {
	NeedDevice(p, "ppp")
	for i, h := range p.hosts {
		other := p.hosts[1-i]
		peer, err := other.Netlink.LinkByName(testbed.Towards(h))
		Check(p, err)
		keep := func(fd int, err error) (int, error) {
			if err == nil {
				p.Cleanup(func() { Check(p, unix.Close(fd)) })
			}
			return fd, err
		}
		Check(p, h.Do(func() error {
			const overEthernet, firstUnit = 0, 0
			session, sessionErr := keep(unix.Socket(unix.AF_PPPOX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, overEthernet))
			channel, channelErr := keep(unix.Open("/dev/ppp", unix.O_RDWR|unix.O_CLOEXEC, 0))
			unit, unitErr := keep(unix.Open("/dev/ppp", unix.O_RDWR|unix.O_CLOEXEC, 0))
			connectErr := unix.Connect(session, &unix.SockaddrPPPoE{SID: 7, Remote: peer.Attrs().HardwareAddr, Dev: testbed.Towards(other)})
			number, numberErr := unix.IoctlGetUint32(session, unix.PPPIOCGCHAN)
			return errors.Join(sessionErr, channelErr, unitErr, connectErr, numberErr,
				unix.IoctlSetPointerInt(channel, unix.PPPIOCATTCHAN, int(number)),
				unix.IoctlSetPointerInt(unit, unix.PPPIOCNEWUNIT, firstUnit),
				unix.IoctlSetPointerInt(channel, unix.PPPIOCCONNECT, firstUnit))
		}))
	}
	p.ip("link set ppp0 name dev0 mtu 1492")
}

// connectWireGuard makes the two devices each other's peers.
func (p devicePair) connectWireGuard() {
	const port = 51820
	var keys [2]*ecdh.PrivateKey
	for i := range keys {
		var err error
		keys[i], err = ecdh.X25519().GenerateKey(rand.Reader)
		Check(p, err)
	}
	for i, h := range p.hosts {
		endpoint := make([]byte, unix.SizeofSockaddrInet4)
		binary.NativeEndian.PutUint16(endpoint, unix.AF_INET)
		binary.BigEndian.PutUint16(endpoint[2:], port)
		copy(endpoint[4:], p.hosts[1-i].IPv4.AsSlice())
		peers := nl.NewRtAttr(unix.WGDEVICE_A_PEERS|unix.NLA_F_NESTED, nil)
		peer := peers.AddRtAttr(unix.NLA_F_NESTED, nil)
		peer.AddRtAttr(unix.WGPEER_A_PUBLIC_KEY, keys[1-i].PublicKey().Bytes())
		peer.AddRtAttr(unix.WGPEER_A_ENDPOINT, endpoint)
		allowed := peer.AddRtAttr(unix.WGPEER_A_ALLOWEDIPS|unix.NLA_F_NESTED, nil).AddRtAttr(unix.NLA_F_NESTED, nil)
		allowed.AddRtAttr(unix.WGALLOWEDIP_A_FAMILY, nl.Uint16Attr(unix.AF_INET))
		allowed.AddRtAttr(unix.WGALLOWEDIP_A_IPADDR, deviceAddresses[1-i].AsSlice())
		allowed.AddRtAttr(unix.WGALLOWEDIP_A_CIDR_MASK, []byte{32})
		Check(p, h.Do(func() error {
			family, err := netlink.GenlFamilyGet(unix.WG_GENL_NAME)
			if err != nil {
				return err
			}
			request := nl.NewNetlinkRequest(int(family.ID), unix.NLM_F_ACK)
			request.AddData(&nl.Genlmsg{Command: unix.WG_CMD_SET_DEVICE, Version: unix.WG_GENL_VERSION})
			request.AddData(nl.NewRtAttr(unix.WGDEVICE_A_IFNAME, nl.ZeroTerminated(device)))
			request.AddData(nl.NewRtAttr(unix.WGDEVICE_A_PRIVATE_KEY, keys[i].Bytes()))
			request.AddData(nl.NewRtAttr(unix.WGDEVICE_A_LISTEN_PORT, nl.Uint16Attr(port)))
			request.AddData(peers)
			_, err = request.Execute(unix.NETLINK_GENERIC, 0)
			return err
		}))
	}
}
