package lab

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/network"
)

// text is the agents' network file, given where their token is.
func (p *Plan) text(tokenPath string) string {
	var text strings.Builder
	file := p.File
	fmt.Fprintf(&text, "network: %q\nheadroom: %s\nleast_share: %s\nmethod: %s\n", file.Name, percent(file.Headroom), percent(file.LeastShare), file.Method)
	if file.Coordinator != "" {
		fmt.Fprintf(&text, "coordinator: %q\n", file.Coordinator)
	}
	if file.ReplaceRootQdisc {
		text.WriteString("root_qdisc: replace\n")
	}
	fmt.Fprintf(&text, "nats: {urls: ['nats://%s:4222'], server: %q, token_file: %q}\nlinks:\n", p.hostAddress(file.NATS.Server), file.NATS.Server, tokenPath)
	for _, link := range file.Links {
		fmt.Fprintf(&text, "  - {name: %q, node: %q, capacity: %.0fbit", link.Name, link.Node, math.Ceil(float64(link.Capacity)))
		if link.Interface != "" {
			fmt.Fprintf(&text, ", interface: %s", link.Interface)
		}
		if link.Schedule {
			text.WriteString(", schedule: true")
		}
		text.WriteString("}\n")
	}
	text.WriteString("flows:\n")
	for i := range file.Flows {
		fmt.Fprintf(&text, "  - {%s}\n", p.flowText(i))
	}
	return text.String()
}

func (p *Plan) flowText(i int) string {
	flow := p.File.Flows[i]
	path := make([]string, len(flow.Path))
	for hop, link := range flow.Path {
		path[hop] = fmt.Sprintf("%q", p.File.Links[link].Name)
	}
	text := fmt.Sprintf("name: %q, node: %q, interface: %s, match: {src: %s, dst: %s}, path: [%s], weight: %g",
		flow.Name, flow.Node, flow.Interface, p.hostAddress(flow.Node), flowAddress(i), strings.Join(path, ", "), flow.Weight)
	// Minimums round down and limits up, so that what fitted still does.
	if flow.Min >= network.Bit {
		text += fmt.Sprintf(", min: %.0fbit", math.Floor(float64(flow.Min)))
	}
	if flow.Max > 0 {
		text += fmt.Sprintf(", max: %.0fbit", math.Ceil(float64(flow.Max)))
	}
	if flow.QueueTime > 0 {
		text += fmt.Sprintf(", queue: %dus", flow.QueueTime.Microseconds())
	}
	switch u := flow.Utility; u.Type {
	case network.Log:
	case network.AlphaFair:
		text += fmt.Sprintf(", utility: {type: alpha, alpha: %g}", u.Alpha)
	case network.Quadratic:
		text += fmt.Sprintf(", utility: {type: quadratic, a: %g, c: %g}", u.A, u.C)
	case network.Linear:
		text += ", utility: {type: linear}"
	}
	return text
}

func percent(share float64) string {
	return strings.TrimSuffix(strings.TrimRight(fmt.Sprintf("%.10f", 100*share), "0"), ".") + "%"
}

func (p *Plan) hostAddress(name string) netip.Addr { return testbed.IPv4(slices.Index(p.hosts, name)) }

// flowAddress is where a flow's packets go, whatever their protocol and port.
func flowAddress(flow int) netip.Addr { return numbered(78, flow) }

// bypassAddress is reached over the same links, but belongs to no flow.
func bypassAddress(flow int) netip.Addr { return numbered(79, flow) }

// numbered avoids last bytes that look like a network or a broadcast address.
func numbered(block byte, n int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, block, byte(n / 250), byte(n%250 + 1)})
}
