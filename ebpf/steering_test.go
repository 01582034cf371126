package ebpf

import (
	"testing"

	"github.com/cilium/ebpf"

	"github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

func TestSelectsClassOfRootQdisc(t *testing.T) {
	c := load(t, Spec{Steering: Select, Flows: []Flow{{Match: network.Match{DstPorts: ports(5201)}, Bucket: 7}}})
	p := samples["IPv4"]
	for port, want := range map[uint16]uint32{5201: 0xfa170007, 5202: 0} {
		p.dstPort = port
		got, err := c.objects.filter.Run(&ebpf.RunOptions{Data: p.frame(layout{})})
		if err != nil || got != want {
			t.Errorf("port %d: got class %#x and %v, want %#x", port, got, err, want)
		}
	}
}

func TestOnlyDivertingNeedsReturn(t *testing.T) {
	kerneltest.Need(t)
	for steering, want := range map[Steering]bool{Divert: false, Select: true, Stamp: true, 99: false} {
		c, err := Load(Spec{Flows: []Flow{{Bucket: 1}}, Steering: steering})
		if err == nil {
			kerneltest.Check(t, c.Close())
		}
		if (err == nil) != want {
			t.Errorf("steering %d: got %v, want success %v", steering, err, want)
		}
	}
}
