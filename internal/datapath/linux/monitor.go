package linux

import (
	"fmt"

	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/internal/hostnet"
	"github.com/fairway-net/fairway/shaper"
)

// monitor is the part of every pipeline that follows its interface and the root qdisc there.
type monitor struct {
	kernel *kernel
	egress *shaper.Egress
	wishes wishes
	choice choice
	// refusal is the reason why the mode that was chosen could not be had, if so.
	refusal string
	// root is the latest reading, and dropped the total since begin, over any number of qdiscs.
	root    hostnet.Root
	dropped uint64
}

// newMonitor chooses the mode.
func newMonitor(k *kernel, egress *shaper.Egress, spec datapath.Spec, root hostnet.Root) *monitor {
	w := wishes{shapes: len(spec.Buckets) > 0, replaceRoot: spec.ReplaceRoot, mustBorrow: spec.Scheduler.Required}
	return &monitor{kernel: k, egress: egress, wishes: w, choice: k.chooseMode(egress, w, root), root: root}
}

// inForce is the choice, or what took its place.
func (m *monitor) inForce() choice {
	if m.refusal != "" {
		return choice{datapath.ViaIFB, m.refusal}
	}
	return m.choice
}

// begin follows the attachment, which may have changed the root. If that cannot be read, verify says so.
func (m *monitor) begin() {
	if m.wishes.replaceRoot || m.root.Handle != 0 {
		m.root, _ = m.kernel.ReadRoot(m.egress.Index)
	}
}

// verify is [datapath.Pipeline.Verify]. It also fails if another mode would be chosen by now.
func (m *monitor) verify() (datapath.InterfaceState, error) {
	e := m.egress
	err := translate(e.Verify(), e.Name)
	if err == nil {
		err = m.followRoot()
	}
	queue := datapath.Queue{Bytes: uint64(m.root.Bytes), Dropped: m.dropped}
	return datapath.InterfaceState{Down: e.Down, Bytes: e.Transmitted, Root: queue}, err
}

func (m *monitor) followRoot() error {
	root, err := m.kernel.Root(m.egress.Index)
	if err != nil {
		return fmt.Errorf("%s: %w", m.egress.Name, err)
	}
	m.dropped += uint64(root.Dropped)
	if root.Kind == m.root.Kind && root.Handle == m.root.Handle && root.Dropped >= m.root.Dropped {
		m.dropped -= uint64(m.root.Dropped)
	}
	m.root = root
	if m.kernel.chooseMode(m.egress, m.wishes, root) != m.choice {
		return fmt.Errorf("the root qdisc or the transmit queues of %s changed", m.egress.Name)
	}
	return nil
}
