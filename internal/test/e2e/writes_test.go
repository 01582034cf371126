package e2e

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
)

const (
	switchingFlows     = 19
	firstSwitchingPort = 10000
)

// switchboard is a host with many flows on one link, of which the first few switch on and off.
type switchboard struct {
	*lab
	random *rand.Rand
	on     [switchingFlows]*traffic.Stream
}

func newSwitchboard(t testing.TB, flows int) *switchboard {
	s := &switchboard{lab: newLab(t, "h-d:100mbit"), random: rand.New(rand.NewPCG(1, 1))}
	var file strings.Builder
	file.WriteString("links: [{name: wan, node: h, interface: to-d, capacity: 100mbit}]\nflows:\n")
	for i := range flows {
		fmt.Fprintf(&file, "  - {name: flow-%d, node: h, match: {dst: $d, protocol: tcp, dst_port: %d}, path: [wan]}\n", i, firstSwitchingPort+i)
	}
	s.write(file.String())
	return s
}

func (s *switchboard) toggle(i int) {
	if s.on[i] == nil {
		s.on[i] = s.tcp("h", "d", uint16(firstSwitchingPort+i))
		return
	}
	s.on[i].Stop()
	s.on[i] = nil
}

// atRandom switches one flow every 100 ms.
func (s *switchboard) atRandom(while time.Duration) {
	for end := time.Now().Add(while); time.Now().Before(end); time.Sleep(100 * time.Millisecond) {
		s.toggle(s.random.IntN(switchingFlows))
	}
}

// together switches all flows every second, which moves the price the most.
func (s *switchboard) together(while time.Duration) {
	for end := time.Now().Add(while); time.Now().Before(end); time.Sleep(time.Second) {
		for i := range s.on {
			s.toggle(i)
		}
	}
}

func TestWritesFollowTheActiveFlows(t *testing.T) {
	const flows = 2000
	s := newSwitchboard(t, flows)
	s.start("h")
	// One swing of the price that reached the idle flows would be a write for each.
	Holds(t, 2, func() error {
		writes := WatchTC(t, s.hosts["h"])
		s.together(2 * time.Second)
		if got := writes(); got.Classes+got.Qdiscs < switchingFlows || got.Classes > flows || got.Qdiscs > flows/4 {
			return fmt.Errorf("one start and stop of %d flows took %+v", switchingFlows, got)
		}
		return nil
	})
}

// BenchmarkNetworkd reports what systemd-networkd, which hears of every change to traffic
// control, spends beside an agent with 4,000 flows of which 19 switch on and off. It also
// times how long a new interface waits for its address, just after the agent's start and
// later. Where it still waits after a minute, that is the figure.
//
// NETWORKD_ROOT names a tree that has systemd-networkd and its user, if not this machine's.
// It runs in namespaces of its own.
func BenchmarkNetworkd(b *testing.B) {
	for _, row := range []struct {
		name   string
		toggle func(*switchboard, time.Duration)
	}{{"at random", (*switchboard).atRandom}, {"together", (*switchboard).together}} {
		b.Run(row.name, func(b *testing.B) {
			s, f := newSwitchboard(b, 4000), figures{}
			defer testbed.TakePrecedence()()
			networkd := s.startNetworkd()
			s.timeAddress("new0", time.Sleep)
			s.start("h")
			toggle := func(while time.Duration) { row.toggle(s, while) }
			f.add("s-address-at-start", s.timeAddress("new1", time.Sleep).Seconds())
			toggle(6 * time.Second)
			f.add("s-core-at-start", networkd.processorTime(b).Seconds())
			for b.Loop() {
				began, before, writes := time.Now(), networkd.processorTime(b), WatchTC(b, s.hosts["h"])
				toggle(40 * time.Second)
				took, got := time.Since(began).Seconds(), writes()
				f.add("%core", 100*(networkd.processorTime(b)-before).Seconds()/took)
				f.add("classes/s", float64(got.Classes)/took)
				f.add("qdiscs/s", float64(got.Qdiscs)/took)
			}
			f.add("s-address", s.timeAddress("new2", func(d time.Duration) { s.atRandom(d) }).Seconds())
			f.report(b)
		})
	}
}

// startNetworkd runs one on host h that gives an address to interfaces named new*.
func (l *lab) startNetworkd() *process {
	const program = "/lib/systemd/systemd-networkd"
	root := cmp.Or(os.Getenv("NETWORKD_ROOT"), "/")
	Need(l, "unshare", "chroot", filepath.Join(root, program))
	// A read-only /sys tells it that there is no udev to wait for.
	const script = `cd "$1"
mount -t tmpfs tmpfs run
mount -t proc proc proc
mount -t sysfs -o ro sysfs sys
mkdir -p run/systemd/network
printf '[Match]\nName=new*\n[Network]\nAddress=198.51.100.1/32\nConfigureWithoutCarrier=yes\n' >run/systemd/network/00-new.network
exec chroot . "$2"`
	p := l.startCommand("h", exec.Command("unshare", "--mount", "--propagation", "private", "sh", "-ec", script, "sh", root, program))
	Eventually(l, p.says("lo: Link UP"))
	return p
}

// timeAddress adds an interface to host h, and passes the time until it has its address.
func (l *lab) timeAddress(name string, pass func(time.Duration)) time.Duration {
	began := time.Now()
	l.run("h", "ip link add "+name+" type bridge")
	for time.Since(began) < time.Minute && !strings.Contains(l.run("h", "ip -4 address show dev "+name), "inet") {
		pass(10 * time.Millisecond)
	}
	return time.Since(began)
}
