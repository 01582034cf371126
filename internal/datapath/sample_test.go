package datapath_test

import (
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/internal/datapath/fake"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// catalogOf has a link of node a, and a flow for each port: a's for an even one, and b's for an odd one.
func catalogOf(t *testing.T, iface string, ports ...int) *catalog.Catalog {
	t.Helper()
	text := "nats: {urls: ['nats://192.0.2.1']}\nlinks: [{name: wan, node: a, interface: " + iface + ", capacity: 1gbit}]\nflows:\n"
	for _, port := range ports {
		text += fmt.Sprintf("  - {name: f%d, node: %c, interface: %s, match: {dst_port: %[1]d}, path: [wan]}\n", port, 'a'+port%2, iface)
	}
	file, err := network.Parse("network.yaml", []byte(text), network.Live)
	Check(t, err)
	c, err := catalog.New(file)
	Check(t, err)
	return c
}

func settingsOf(c *catalog.Catalog, rate network.Rate) (settings []datapath.Setting) {
	for range c.FlowsOf("a") {
		settings = append(settings, datapath.Setting{Rate: rate})
	}
	return settings
}

func newDatapath(open datapath.Opener, now *time.Duration) *datapath.Datapath {
	return datapath.New(datapath.Config{Node: "a", Log: slog.New(slog.DiscardHandler), Open: open, Now: func() time.Duration { return *now }})
}

// Flows 1 to 4 stay, in any order, while 5 and 6 come and go. Packets pass between
// samples, between reloads, and while a new pipeline is being attached.
func TestEveryByteIsInExactlyOneSample(t *testing.T) {
	random, host, now := rand.New(rand.NewPCG(1, 2)), fake.NewHost("eth0"), time.Duration(0)
	d, c := newDatapath(host.Open, &now), catalogOf(t, "eth0", 1, 2, 3, 4)
	Check(t, d.Prepare(c))
	Check(t, d.Start(c, settingsOf(c, network.Gbit)))

	sent, sampled, elapsed := map[string]uint64{}, map[string]uint64{}, time.Duration(0)
	send := func() {
		now += time.Millisecond
		for port := uint16(1); port <= 7; port++ {
			bytes := 1 + random.Uint64N(1500)
			host.Send("eth0", port, bytes, time.Millisecond)
			sent["link"] += bytes
			if port <= 4 {
				sent[fmt.Sprint("link f", port)] += bytes
			}
			if port == 2 || port == 4 {
				sent[fmt.Sprint("offered f", port)] += bytes
				sent[fmt.Sprint("sent f", port)] += bytes
			}
		}
	}
	host.BeforeAttach = send
	for range 200 {
		for range random.IntN(3) {
			send()
			ports := []int{1, 2, 3, 4, 5, 6}[:4+random.IntN(3)]
			random.Shuffle(len(ports), func(i, j int) { ports[i], ports[j] = ports[j], ports[i] })
			c = catalogOf(t, "eth0", ports...)
			Check(t, d.Configure(c, settingsOf(c, network.Gbit)))
		}
		send()
		s := d.Sample()
		elapsed += s.Elapsed
		sampled["link"] += s.Links[0].Total()
		for _, crossing := range s.Links[0].Flows {
			sampled["link "+crossing.Flow.Name] += crossing.Bytes
		}
		for i, flow := range c.FlowsOf("a") {
			sampled["offered "+flow.Name] += s.Flows[i].Offered
			sampled["sent "+flow.Name] += s.Flows[i].Sent
		}
	}
	maps.DeleteFunc(sampled, func(what string, _ uint64) bool { return sent[what] == 0 })
	if !maps.Equal(sampled, sent) || elapsed != now {
		t.Errorf("sampled in %v: %v\nsent in %v: %v", elapsed, sampled, now, sent)
	}
}

func TestALinkIsCountedOnlyWhileItsInterfaceIsThere(t *testing.T) {
	host, now := fake.NewHost(), time.Duration(0)
	d, c := newDatapath(host.Open, &now), catalogOf(t, "eth0", 1)
	Check(t, d.Prepare(c))
	Check(t, d.Start(c, nil))
	for _, there := range []bool{false, true, false} {
		host.Remove("eth0")
		if there {
			host.Add("eth0")
		}
		now += time.Second
		d.Maintain()
		if link := d.Sample().Links[0]; link.Counted != there || len(link.Flows) > 0 {
			t.Errorf("the interface is there: %t; the sample has %+v", there, link)
		}
	}
}
