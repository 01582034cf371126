package capture

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"strconv"

	"github.com/fairway-net/fairway/internal/tools/report"
)

// WriteJSON writes one object.
func (s *Summary) WriteJSON(w io.Writer) error { return json.NewEncoder(w).Encode(s) }

// WriteTable writes the summary for people, without its notes.
func (s *Summary) WriteTable(w io.Writer) error {
	total := s.Unmatched
	for _, flow := range s.Flows {
		total.Packets, total.Bytes, total.Rate = total.Packets+flow.Packets, total.Bytes+flow.Bytes, total.Rate+flow.Rate
	}
	out := bufio.NewWriter(w)
	table := report.NewTable(out, "FLOW", "PACKETS", "BYTES", "MEAN RATE", "SHARE")
	row := func(name string, c Count) {
		share := 100 * float64(c.Bytes) / float64(max(total.Bytes, 1))
		table.Row(name, strconv.FormatUint(c.Packets, 10), strconv.FormatUint(c.Bytes, 10), s.rate(c), fmt.Sprintf("%.1f%%", share))
	}
	for _, flow := range s.Flows {
		row(flow.Name, flow.Count)
	}
	// No flow's name has brackets.
	row("(unmatched)", s.Unmatched)
	row("(total)", total)
	table.End()

	_, _ = fmt.Fprintf(out, "The capture spans %.3f s.\n", s.Seconds)
	if s.Exempt.Packets > 0 {
		_, _ = fmt.Fprintf(out, "No flow can take %d of the unmatched packets (%d bytes): NATS, neighbour discovery, ARP and all else that is not IP.\n",
			s.Exempt.Packets, s.Exempt.Bytes)
	}
	if len(s.Conversations) > 0 {
		_, _ = fmt.Fprintln(out, "\nThe largest unmatched conversations, to paste into flows:")
	}
	for _, c := range s.Conversations {
		_, _ = fmt.Fprintf(out, "    match: %s  # %d bytes", c.Match, c.Bytes)
		if s.Seconds > 0 {
			_, _ = fmt.Fprint(out, ", ", c.Rate)
		}
		_, _ = fmt.Fprintln(out)
	}
	return out.Flush()
}

func (s *Summary) rate(c Count) string {
	if s.Seconds == 0 {
		return "-"
	}
	return c.Rate.String()
}
