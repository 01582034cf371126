package agent

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/fairway-net/fairway/internal/datapath/fake"
	"github.com/fairway-net/fairway/internal/datapath/linux"
	"github.com/fairway-net/fairway/internal/test/kerneltest"
)

func TestASampleMakesNoGarbage(t *testing.T) {
	var text strings.Builder
	text.WriteString("links: [{name: out, node: a, interface: to-b, capacity: 100mbit}]\nflows:\n")
	for i := range 200 {
		fmt.Fprintf(&text, "  - {name: f%d, node: a, interface: to-b, match: {dst_port: %d}, path: [out]}\n", i, 1000+i)
	}
	check := func(a *testAgent, traffic func()) (err error) {
		l, err := open(a.config, a.env)
		if err != nil {
			return err
		}
		err = l.start()
		sample := func() {
			traffic()
			a.now += sampleEvery
			l.sample()
			l.datapath.Apply(l.settings())
		}
		for range 100 {
			sample()
		}
		// The clock stands still for Maintain, so only its first call verifies.
		garbage := testing.AllocsPerRun(100, sample) + testing.AllocsPerRun(100, l.datapath.Maintain)
		if garbage > 0 || l.datapath.Rate(0) == 0 {
			a.t.Errorf("%v allocations for a sample, with a bucket of %v", garbage, l.datapath.Rate(0))
		}
		return errors.Join(err, l.datapath.Restore(), l.datapath.Close())
	}
	t.Run("fake", func(t *testing.T) {
		a := newAgent(t, fake.NewHost("to-b"), text.String())
		kerneltest.Check(t, check(a, func() { a.host.Send("to-b", 1000, 1000, sampleEvery) }))
	})
	t.Run("linux", func(t *testing.T) {
		_, hosts := kerneltest.Chain(t, "a", "b")
		a := newAgent(t, fake.NewHost(), text.String())
		a.env.openKernel = linux.Open
		kerneltest.Check(t, hosts[0].Do(func() error { return check(a, func() {}) }))
	})
}
