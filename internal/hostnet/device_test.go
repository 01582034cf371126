package hostnet

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
)

func (n *namespace) iface(name string) *iface {
	n.t.Helper()
	n.Changed()
	i, err := n.named(name)
	Check(n.t, err)
	return i
}

func TestOnlyQueuesInUseCount(t *testing.T) {
	n := newNamespace(t)
	n.run("ip link add many numtxqueues 4 numrxqueues 4 type veth peer name other numtxqueues 4 numrxqueues 4; ip link add br0 type bridge")
	for name, want := range map[string]int{"e1": 1, "lo": 1, "br0": 1, "many": 4} {
		if got := n.TransmitQueues(int(n.iface(name).index)); got != want {
			t.Errorf("%s has %d queues, want %d", name, got, want)
		}
	}
}

func TestFeaturesAreReadByName(t *testing.T) {
	n := newNamespace(t)
	// The second is beyond the first block of 32.
	for _, feature := range []string{"tx-scatter-gather", "rx-checksum"} {
		if !n.hasFeature("e1", feature) {
			t.Errorf("a veth has no %s", feature)
		}
	}
	if n.hasFeature("e1", "rx-lro") || n.hasFeature("absent", "rx-checksum") || n.hasFeature("e1", "no-such-feature") {
		t.Error("a feature that is off, or not there, is on")
	}
	if found, err := n.SocketFeatures("e1"); err != nil || found != (SocketFeatures{}) {
		t.Errorf("a veth has %+v: %v", found, err)
	}
}

func TestOnlyDifferentMapsSteerByCPU(t *testing.T) {
	if runtime.NumCPU() < 2 {
		t.Skip("needs two CPUs")
	}
	n := newNamespace(t)
	n.run("ip link add many numtxqueues 2 numrxqueues 2 type veth peer name other")
	sysfs := t.TempDir()
	Check(t, n.host.Do(func() error { return unix.Mount("sysfs", sysfs, "sysfs", 0, "") }))
	defer func() { Check(t, unix.Unmount(sysfs, unix.MNT_DETACH)) }()
	interfaces := filepath.Join(sysfs, "class/net")
	for masks, want := range map[string]bool{"0 0": false, "3 3": false, "1 2": true} {
		for queue, mask := range strings.Fields(masks) {
			Check(t, os.WriteFile(fmt.Sprintf("%s/many/queues/tx-%d/xps_cpus", interfaces, queue), []byte(mask), 0o600))
		}
		i := *n.iface("many")
		if i.steersByCPU(interfaces) != want {
			t.Errorf("maps %s steer: %t", masks, !want)
		}
		i.index++
		if i.steersByCPU(interfaces) {
			t.Error("the maps of another namespace's interface were taken for this one's")
		}
	}
}

func TestRootsAreReadWithoutListingAllQdiscs(t *testing.T) {
	const children = 1000
	n := newNamespace(t)
	batch := "qdisc add dev e2 root handle 7: htb\nqdisc add dev e3 root handle 8: pfifo\n"
	for i := 1; i <= children; i++ {
		batch += fmt.Sprintf("class add dev e2 parent 7: classid 7:%x htb rate 1mbit\nqdisc add dev e2 parent 7:%[1]x pfifo\n", i)
	}
	Need(t, "tc")
	cmd := exec.CommandContext(t.Context(), "tc", "-batch", "-")
	cmd.Stdin = strings.NewReader(batch)
	Check(t, n.host.Do(cmd.Run))
	read := func(name string, want Root) (listed int) {
		t.Helper()
		Check(t, n.host.Do(func() error {
			got, err := n.ReadRoot(int(n.iface(name).index))
			if got != want {
				t.Errorf("%s has %+v, want %+v", name, got, want)
			}
			return err
		}))
		return int(time.Until(n.roots.dueAt) / restPerQdisc)
	}
	if listed := max(read("e1", Root{Kind: "noqueue", PerQueue: "noqueue"}), read("e2", Root{Kind: "htb", PerQueue: "htb", Handle: 7 << 16})); listed > children/2 {
		t.Errorf("%d qdiscs were listed for the roots that come before them", listed)
	}
	read("e3", Root{Kind: "pfifo", PerQueue: "pfifo", Handle: 8 << 16})
	// That listing was long, so the next one waits. Then it comes from outside the namespace.
	n.run("tc qdisc del dev e3 root")
	Eventually(t, func() error {
		if root, err := n.Root(int(n.iface("e3").index)); err != nil || root.Kind != "noqueue" {
			return fmt.Errorf("e3 has %+v: %w", root, err)
		}
		return nil
	})
}
