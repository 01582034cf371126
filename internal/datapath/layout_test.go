package datapath_test

import (
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/datapath/fake"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

func TestALinkTellsAnotherNodesInterfacesApartByTheirPaths(t *testing.T) {
	file, err := network.Parse("network.yaml", []byte(`
nats: {urls: ['nats://192.0.2.1']}
links: [{name: east, node: a, interface: eth0, capacity: 1gbit}, {name: west, node: a, interface: eth1, capacity: 1gbit}]
flows:
  - {name: by-east, node: b, interface: e, match: {dst_port: 1}, path: [east]}
  - {name: by-west, node: b, interface: w, match: {dst_port: 1}, path: [west]}
  - {name: misrouted, node: b, interface: e, match: {dst_port: 2}, path: [east]}
  - {name: last, node: b, interface: w, match: {dst_port: 3}, path: [west]}`), network.Live)
	Check(t, err)
	c, err := catalog.New(file)
	Check(t, err)
	host, now := fake.NewHost("eth0", "eth1"), time.Duration(0)
	d := newDatapath(host.Open, &now)
	Check(t, d.Prepare(c))
	Check(t, d.Start(c, nil))
	for _, packet := range []struct {
		link int
		port uint16
		flow string
	}{{0, 1, "by-east"}, {1, 1, "by-west"}, {1, 2, "misrouted"}} {
		host.Send(c.Links[packet.link].Interface, packet.port, 1000, time.Second)
		if got := d.Sample().Links[packet.link].Flows; len(got) != 1 || got[0].Flow.Name != packet.flow {
			t.Errorf("%+v was counted as %+v", packet, got)
		}
	}
}
