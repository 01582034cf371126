package lab

import (
	"bufio"
	"fmt"
	"io"
	"os"

	"github.com/fairway-net/fairway/internal/tools/report"
)

// writeDirections tells users how to run their own programs in the lab.
func (l *Lab) writeDirections(w io.Writer, sending bool) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	out := bufio.NewWriter(w)
	enter := func(host string) string { return "sudo nsenter --net=" + l.host[host].Path() }
	if sending {
		_, _ = fmt.Fprintln(out)
	}
	table := report.NewTable(out, "FLOW", "FROM", "TO", "ADDRESS", "UNSHAPED", "OPTIMUM")
	for i, flow := range l.File.Flows {
		table.Row(flow.Name, flow.Node, l.receivers[i], flowAddress(i).String(), bypassAddress(i).String(), l.optimum[i].String())
	}
	table.End()
	table = report.NewTable(out, "HOST", "ADDRESS", "TO RUN A PROGRAM THERE")
	for _, host := range l.hosts {
		table.Row(host, l.host[host].IPv4.String(), enter(host))
	}
	table.End()
	flow := l.File.Flows[0]
	_, _ = fmt.Fprintf(out, `A flow is all that its node sends to its ADDRESS, on any protocol and port. Its
UNSHAPED address is over the same links, as unmanaged traffic. Replies cross no link.

To send as %[1]s:
  %[2]s iperf3 --server --one-off --bind %[4]s &
  %[3]s iperf3 --client %[4]s

To watch, with the agents' network file:
  %[5]s %[6]s status --config %[7]s
  %[5]s %[6]s top --config %[7]s

`, flow.Name, enter(l.receivers[0]), enter(flow.Node), flowAddress(0), enter(l.File.NATS.Server), self, l.config)
	if sending {
		_, _ = fmt.Fprintf(out, "The lab's own traffic goes on, to port %d; --traffic none leaves it off.\n", trafficPort)
	}
	_, _ = fmt.Fprintln(out, "The lab is up until Ctrl-C.")
	return out.Flush()
}
