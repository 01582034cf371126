// Package report prints results for people and for scripts.
package report

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/network"
	"github.com/fairway-net/fairway/solver"
)

// Allocation is the outcome of solving or simulating a network.
type Allocation struct {
	File    *network.File
	Result  solver.Result
	Elapsed time.Duration
	// Protocol is nil unless the network was simulated.
	Protocol *Protocol
}

// Protocol is what a simulation cost and how well it went.
type Protocol struct {
	Rounds         int     `json:"rounds"`
	Nodes          int     `json:"nodes"`
	VirtualSeconds float64 `json:"virtual_seconds"`
	Messages       int64   `json:"messages"`
	Bytes          int64   `json:"bytes"`
	WorstOverload  float64 `json:"worst_overload"`
	WorstError     float64 `json:"worst_error"`
	Fallbacks      int     `json:"fallbacks"`
	// Shortfall says why a run has not converged, and what to do. Only the table has it.
	Shortfall string `json:"-"`
}

// number is null in JSON where it is not finite, as a utility of −∞ is.
type number float64

func (n number) MarshalJSON() ([]byte, error) {
	if math.IsInf(float64(n), 0) || math.IsNaN(float64(n)) {
		return []byte("null"), nil
	}
	return json.Marshal(float64(n))
}

type summaryJSON struct {
	Converged  bool    `json:"converged"`
	Iterations int     `json:"iterations"`
	Seconds    float64 `json:"seconds"`
	Utility    number  `json:"utility"`
	Gap        number  `json:"gap"`
	*Protocol
}

type flowJSON struct {
	Name string  `json:"name"`
	Rate float64 `json:"rate_bps"`
}

type linkJSON struct {
	Name     string  `json:"name"`
	Price    float64 `json:"price"`
	Load     float64 `json:"load_bps"`
	Capacity float64 `json:"capacity_bps"`
}

// WriteJSON writes one object, an entry at a time: there can be millions.
func (a Allocation) WriteJSON(w io.Writer) error {
	r := a.Result
	summary, err := json.Marshal(summaryJSON{
		r.Status == solver.Converged, r.Iterations, a.Elapsed.Seconds(), number(r.Utility), number(r.Gap), a.Protocol,
	})
	if err != nil {
		return err
	}
	out := bufio.NewWriter(w)
	_, _ = out.Write(summary[:len(summary)-1]) // Flush reports a failed write.
	err = writeList(out, "flows", len(r.Rates), func(i int) flowJSON {
		return flowJSON{a.File.Flows[i].Name, float64(model.Rate(r.Rates[i]))}
	})
	if err != nil {
		return err
	}
	err = writeList(out, "links", len(r.Prices), func(i int) linkJSON {
		return linkJSON{a.File.Links[i].Name, r.Prices[i], float64(model.Rate(r.Loads[i])), float64(a.File.Links[i].Capacity)}
	})
	if err != nil {
		return err
	}
	_, _ = out.WriteString("}\n")
	return out.Flush()
}

func writeList[T any](out *bufio.Writer, key string, length int, entry func(int) T) error {
	_, _ = fmt.Fprintf(out, ",\n%q:[", key)
	var buffer bytes.Buffer
	encoder, value := json.NewEncoder(&buffer), new(T)
	for i := range length {
		buffer.Reset()
		*value = entry(i)
		if err := encoder.Encode(value); err != nil {
			return err
		}
		if i > 0 {
			_ = out.WriteByte(',')
		}
		_ = out.WriteByte('\n')
		_, _ = out.Write(bytes.TrimSpace(buffer.Bytes()))
	}
	return out.WriteByte(']')
}

// Visible is a rate for a table. What is left of a flow that has been priced out
// or starved can be as little as 1e-200.
func Visible(mbit float64) network.Rate {
	if rate := model.Rate(mbit); rate >= network.Bit/1000 {
		return rate
	}
	return 0
}

// WriteTable writes the flows, the links and the certificate.
func (a Allocation) WriteTable(w io.Writer) error {
	r, out := a.Result, bufio.NewWriter(w)
	table := NewTable(out, "FLOW", "RATE")
	for i, rate := range r.Rates {
		table.Row(a.File.Flows[i].Name, Visible(rate).String())
	}
	table.End()
	table = NewTable(out, "LINK", "LOAD", "CAPACITY", "USED", "PRICE")
	for i, link := range a.File.Links {
		load := Visible(r.Loads[i])
		table.Row(link.Name, load.String(), link.Capacity.String(), fmt.Sprintf("%.1f%%", 100*load/link.Capacity), fmt.Sprintf("%.4g", r.Prices[i]))
	}
	table.End()
	gap := fmt.Sprintf("a duality gap of %.2g", r.Gap)
	if r.Gap == math.MaxFloat64 {
		gap = "no bound on the gap"
	}
	_, _ = fmt.Fprintf(out, "Utility %.9g with %s, at iteration %d after %.3g s.\n", r.Utility, gap, r.Iterations, a.Elapsed.Seconds())
	if p := a.Protocol; p != nil {
		_, _ = fmt.Fprintf(out, "Reaching round %d on %d nodes took %.3g s of virtual time, %d messages and %d bytes.\n", p.Rounds, p.Nodes, p.VirtualSeconds, p.Messages, p.Bytes)
		distance := fmt.Sprintf("%.3g%%", 100*p.WorstError)
		if p.WorstError == 1 {
			distance = "100% or more"
		}
		_, _ = fmt.Fprintf(out, "The worst rate is %s from the optimum. The worst overload at any instant was %.3g%%.\n", distance, 100*p.WorstOverload)
		if p.Fallbacks > 0 {
			_, _ = fmt.Fprintf(out, "%d flows have lost touch with a link, and are held to their safe rates.\n", p.Fallbacks)
		}
		if r.Status != solver.Converged {
			_, _ = fmt.Fprintf(out, "The run has not converged: %s.\n", p.Shortfall)
		}
	}
	return out.Flush()
}
