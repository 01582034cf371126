package lab

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/fairway-net/fairway/internal/lab/steady"
	"github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

func TestOneFlowInTwentyMayMiss(t *testing.T) {
	text := "links: [{name: a, capacity: 20mbit}]\nflows:\n  - {name: out, path: [a], weight: 0.001, utility: {type: linear}}\n"
	for i := range 19 {
		text += fmt.Sprintf("  - {name: f%d, path: [a]}\n", i)
	}
	p := planOf(t, text, 0)
	r := &Results{plan: p, senders: p.senders(Auto), tolerance: 0.05, rates: slices.Clone(p.optimum)}
	r.rates[0] = trickle
	r.rates[1] *= 1.04
	r.rates[2] *= 0.94
	kerneltest.Check(t, r.verdict())

	r.rates[0] = 2 * trickle
	if err := r.verdict(); !errors.Is(err, ErrMissed) || !strings.Contains(err.Error(), "18 of 20") {
		t.Errorf("the verdict is %v", err)
	}
	var table, rows, figure strings.Builder
	kerneltest.Check(t, errors.Join(r.WriteTable(&table), r.WriteCSV(&rows), r.WriteSVG(&figure)))
	if strings.Count(table.String(), "missed") != 2 || strings.Count(rows.String(), "false") != 2 || strings.Contains(table.String()+rows.String()+figure.String(), "NaN") {
		t.Errorf("the reports are\n%s%s%s", &table, &rows, &figure)
	}
}

func TestOneGoodWindowIsNotEnough(t *testing.T) {
	p := planOf(t, "links: [{name: a, capacity: 20mbit}]\nflows: [{name: f, path: [a]}]", 0)
	r := &Results{plan: p, tolerance: 0.05, rates: p.optimum, judge: steady.Judge{Hold: 2}}
	r.judge.Add(r.quorate())
	if err := r.verdict(); !errors.Is(err, ErrMissed) || !strings.Contains(err.Error(), "the last 1 window, and must in 2") {
		t.Errorf("the verdict is %v", err)
	}
	r.judge.Add(r.quorate())
	kerneltest.Check(t, r.verdict())
}

func TestOnlyTheAgentsHoldASenderAtItsOptimum(t *testing.T) {
	p := planOf(t, `
links: [{name: a, capacity: 50mbit}]
flows: [{name: fast, path: [a]}, {name: slow, path: [a], max: 1mbit}, {name: tiny, path: [a], max: 10kbit}]`, 0)
	senders := p.senders(Auto)
	if senders[0].UDP != 0 {
		t.Errorf("a fast flow has %+v", senders[0])
	}
	for i := 1; i < 3; i++ {
		if s := senders[i]; s.UDP < 1.5*p.optimum[i] || p.optimum[i] < network.Rate(15*8*s.frame) {
			t.Errorf("a flow of %v has %+v", p.optimum[i], s)
		}
	}
}
