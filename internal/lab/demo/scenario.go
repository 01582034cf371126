package demo

import (
	"context"
	"fmt"
	"strings"

	"github.com/fairway-net/fairway/internal/lab"
	"github.com/fairway-net/fairway/network"
)

// picture is the network as its flows meet it. The fourth router owns no link: it
// is the lab's hub.
const picture = `  h1 ─ r1 ══ 100 Mbit/s ══ r2 ══ 60 Mbit/s ══ r3 ══ 80 Mbit/s ══ r4 ─ h4
            west           │      middle       │      east
                           h2                  h3
`

const links = `network: demo
links:
  - {name: west, node: r1, capacity: 100mbit}
  - {name: middle, node: r2, capacity: 60mbit}
  - {name: east, node: r3, capacity: 80mbit}
`

var flows = []struct {
	name, from, to, path string
	weight               int
	// udp is the rate of a sender that ignores loss, or 0 for TCP.
	udp network.Rate
}{
	{"backup", "h1", "h4", "west, middle, east", 2, 0},
	{"web", "h1", "h2", "west", 1, 0},
	{"database", "h1", "h3", "west, middle", 3, 0},
	{"flood", "h2", "h3", "middle", 1, 70 * network.Mbit},
	{"sync", "h3", "h4", "east", 1, 0},
}

const (
	// probed is the flow whose path has its delay measured.
	probed = 0
	// leaver is the flow that leaves and returns.
	leaver = 2
)

func plan(ctx context.Context) (*lab.Plan, error) {
	var text strings.Builder
	text.WriteString(links + "flows:\n")
	receivers := map[string]string{}
	for _, flow := range flows {
		fmt.Fprintf(&text, "  - {name: %s, node: %s, path: [%s], weight: %d}\n", flow.name, flow.from, flow.path, flow.weight)
		receivers[flow.name] = flow.to
	}
	file, err := network.Parse("the demo", []byte(text.String()))
	if err != nil {
		return nil, err
	}
	return lab.NewPlan(ctx, file, lab.Choices{Scale: 1, Receivers: receivers})
}

func senders() []lab.Sender {
	all := make([]lab.Sender, len(flows))
	for i, flow := range flows {
		all[i].UDP = flow.udp
	}
	return all
}
