package control_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/tools/sim"
	"github.com/fairway-net/fairway/network"
)

// shape is a network of any size, whose flows have about 10 Mbit/s each.
type shape struct {
	// Each flow starts on one of the hosts. It crosses the link of that host, and that
	// of one of the routers.
	hosts, routers, flows int
	// mesh makes the routers the same nodes as the hosts.
	mesh    bool
	learned bool
	// more is added to the file.
	more string
}

// path is in the order of the file, in which the hosts' links come first.
func (s shape) path(flow int) (host, router int) {
	host, router = flow%s.hosts, flow/s.hosts%s.routers
	if s.mesh {
		router = (host + 1 + flow/s.hosts%(s.hosts-1)) % s.hosts
	}
	return host, s.hosts + router
}

func (s shape) text() string {
	var text strings.Builder
	text.WriteString("links:\n")
	for i := range s.hosts {
		fmt.Fprintf(&text, "  - {name: link-%d, node: h%[1]d, interface: eth0, capacity: %dmbit}\n", i, 20*s.flows/s.hosts)
	}
	kind := map[bool]string{false: "r", true: "h"}[s.mesh]
	for i := range s.routers {
		fmt.Fprintf(&text, "  - {name: link-%d, node: %s%d, interface: eth1, capacity: %dmbit}\n", s.hosts+i, kind, i, 10*s.flows/s.routers)
	}
	text.WriteString("flows:\n")
	for i := range s.flows {
		host, router := s.path(i)
		path := fmt.Sprintf(", path: [link-%d, link-%d]", host, router)
		if s.learned {
			path = ""
		}
		fmt.Fprintf(&text, "  - {name: f%d, node: h%d%s}\n", i, host, path)
	}
	return text.String() + s.more
}

// stage has greedy traffic and no agent.
func (s shape) stage(t testing.TB) scene {
	scene := stage(t, s.text(), sim.Conditions{Delay: 200 * time.Microsecond, Jitter: 100 * time.Microsecond})
	for i := range s.flows {
		host, router := s.path(i)
		scene.Routes[i] = map[int]float64{host: 1, router: 1}
	}
	return scene
}

// stir makes the traffic as uneven as a live network's. Of seven flows, two send
// 3 Mbit/s, one sends a few frames a second, one is idle, and the rest stay greedy. A
// tenth of each link's capacity is unmanaged.
func (s scene) stir() {
	s.Noisy = true
	for i := range s.Offered {
		s.Offered[i] = []network.Rate{greedy, 3 * network.Mbit, greedy, 30 * network.Kbit, greedy, 3 * network.Mbit, 0}[i%7]
	}
	for i, link := range s.file.Links {
		s.Unmanaged[i] = link.Capacity / 10
	}
}

// settle starts the agents, and waits until they have learned all that they will.
func (s scene) settle() scene {
	check(s, s.Start(s.file.Nodes()...))
	s.wait(7 * time.Second)
	return s
}
