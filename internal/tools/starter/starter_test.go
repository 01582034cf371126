package starter

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/vishvananda/netlink"

	"github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

var host = []Interface{
	{Name: "lo", Up: true, Loopback: true},
	{Name: "eth0", Up: true, Speed: 2500 * network.Mbit},
	{Name: "eth0.7", Up: true, DefaultRoute: true},
	{Name: "eth0-7", Up: true, Kind: "veth", Speed: 10 * network.Gbit},
	{Name: `#"{`, Up: true, Speed: 100 * network.Mbit},
	{Name: "eth1", Speed: network.Gbit},
	{Name: "eth2", Up: true, Master: "br0"},
	{Name: "\x1b[2J", Up: true},
	{Name: "fway2", Up: true, Kind: "ifb"},
	{Name: "in0", Up: true, Kind: "ifb"},
	{Name: "blue", Up: true, Kind: "vrf"},
}

func parse(t *testing.T, text string) (file *network.File, links []string) {
	t.Helper()
	file, err := network.Parse("start.yaml", []byte(text))
	if err == nil {
		err = file.Check(network.Live)
	}
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	for _, l := range file.Links {
		links = append(links, fmt.Sprint(l.Name, " ", l.Node, " ", l.Interface, " ", l.Capacity))
	}
	return file, links
}

func TestFileDescribesTheInterfacesInUse(t *testing.T) {
	text, notes, err := File(host, Options{Node: "null"})
	kerneltest.Check(t, err)
	_, links := parse(t, string(text))
	want := []string{"eth0-7 null eth0.7 1 Gbit/s", "eth0 null eth0 2.5 Gbit/s", "eth0-7-2 null eth0-7 10 Gbit/s", `link null #"{ 100 Mbit/s`}
	if !slices.Equal(links, want) {
		t.Errorf("got %q, want %q", links, want)
	}
	for _, part := range []string{
		"PLACEHOLDER", "nominal", `"in0", which is an IFB`, `"blue", which is a VRF`,
		`"eth1", which is down`, `port of "br0"`, `"\x1b[2J", which has a name`,
	} {
		if !strings.Contains(string(text), part) || !strings.Contains(strings.Join(notes, "\n"), part) {
			t.Errorf("the file or the notes do not say %s:\n%s\n%q", part, text, notes)
		}
	}

	head, examples, _ := strings.Cut(string(text), "\nflows:")
	head = strings.NewReplacer("# nats:", "nats:", "#   urls:", "  urls:", "#   server:", "  server:", "#   token_file:", "  token_file:").Replace(head)
	file, _ := parse(t, head+"\nflows:"+strings.ReplaceAll(examples, "\n# ", "\n"))
	if len(file.Flows) != 2 || file.Flows[1].Interface != "eth0.7" || file.NATS.Server != "null" {
		t.Errorf("with the examples uncommented: %+v", file)
	}
}

func TestChoices(t *testing.T) {
	text, notes, err := File(host, Options{Node: "a", Only: []string{"eth1"}, Capacity: 1500 * network.Kbit})
	kerneltest.Check(t, err)
	if _, links := parse(t, string(text)); !slices.Equal(links, []string{"eth1 a eth1 1.5 Mbit/s"}) || len(notes) > 0 {
		t.Errorf("got %q and notes %q", links, notes)
	}
	for _, name := range []string{"eth9", "fway2", "in0"} {
		if _, _, err := File(host, Options{Node: "a", Only: []string{name}}); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: %v", name, err)
		}
	}
	if _, _, err := File(host[:1], Options{Node: "a"}); !errors.Is(err, ErrNoInterface) {
		t.Errorf("with only loopback: %v", err)
	}
	if chosen, _, _ := choose([]Interface{host[0], {Name: "down"}}, nil); len(chosen) != 1 || chosen[0].Name != "down" {
		t.Errorf("with nothing up: %v", chosen)
	}
}

func TestKeysAreOfferedOnlyWhereTheyCanHelp(t *testing.T) {
	for _, one := range []Interface{{}, {Forwards: true}, {ConfiguredRoot: true}, {Forwards: true, ConfiguredRoot: true}} {
		one.Name = "eth0"
		text, _, err := File([]Interface{one}, Options{Node: "a"})
		kerneltest.Check(t, err)
		if file, _ := parse(t, string(text)); file.ReplaceRootQdisc || file.Links[0].Schedule {
			t.Errorf("a key is in force unasked:\n%s", text)
		}
		file, _ := parse(t, strings.NewReplacer("# root_qdisc:", "root_qdisc:", "# schedule:", "schedule:").Replace(string(text)))
		if file.ReplaceRootQdisc == one.ConfiguredRoot || file.Links[0].Schedule != one.Forwards {
			t.Errorf("for %+v:\n%s", one, text)
		}
	}
}

func TestSpeed(t *testing.T) {
	sysfs := fstest.MapFS{"e/ifindex": {Data: []byte("2\n")}, "e/address": {Data: []byte("02:00:00:00:00:01\n")}}
	device := &netlink.LinkAttrs{Name: "e", Index: 2, HardwareAddr: net.HardwareAddr{2, 0, 0, 0, 0, 1}}
	for text, want := range map[string]network.Rate{"-1\n": 0, "": 0, "4294967295\n": 0, "65535\n": 0, "100000\n": 100 * network.Gbit} {
		sysfs["e/speed"] = &fstest.MapFile{Data: []byte(text)}
		if got := speed(sysfs, device); got != want {
			t.Errorf("%q is %v, want %v", text, got, want)
		}
	}
	sysfs["e/speed"], device.HardwareAddr[5] = &fstest.MapFile{Data: []byte("10")}, 9
	if got := speed(sysfs, device); got != 0 {
		t.Errorf("took the speed %v of a namesake in another namespace", got)
	}
}

func TestInterfacesOfARealHost(t *testing.T) {
	_, hosts := kerneltest.Chain(t, "a")
	for _, line := range []string{"add br0 up type bridge", "add v0 up master br0 type veth peer name v1", "set v1 up", "add in0 up type ifb"} {
		kerneltest.Run(t, hosts[0], "ip link "+line)
	}
	kerneltest.Run(t, hosts[0], "ip route add default dev v1")
	kerneltest.Run(t, hosts[0], "tc qdisc add dev br0 root pfifo")
	var all []Interface
	kerneltest.Check(t, hosts[0].Do(func() (err error) {
		all, err = Interfaces()
		return err
	}))
	chosen, _, err := choose(all, nil)
	want := []Interface{
		{Name: "v1", Kind: "veth", Up: true, DefaultRoute: true, Forwards: true},
		{Name: "br0", Kind: "bridge", Up: true, Forwards: true, ConfiguredRoot: true},
	}
	if !slices.Equal(chosen, want) {
		t.Errorf("got %+v (%v), want %+v", chosen, err, want)
	}
}
