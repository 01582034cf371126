package network

import (
	"strings"
	"testing"
	"time"
)

func TestParseQueueTime(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"1ms": time.Millisecond, "35 MS": 35 * time.Millisecond, "0.001s": time.Millisecond, "10s": 10 * time.Second,
		"2500us": 2500 * time.Microsecond, "2500µs": 2500 * time.Microsecond, "1.005msec": 1005 * time.Microsecond,
	} {
		if got, err := parseQueueTime(text); got != want || err != nil {
			t.Errorf("%q gives %v, %v; want %v", text, got, err, want)
		}
	}
	for text, want := range map[string]string{
		"30": "write 30ms if you mean milli", "0.2": "write 0.2s if you mean seconds", "0": "leave the key out",
		"-4ms": "greater than zero", "999us": "between 1ms and 10s", "1e300s": "between 1ms and 10s", "1,5ms": "has a comma",
		"64kb": "not in us, ms or s", "1m": "not in us, ms or s", "short": "not a time", "NaNms": "not a time",
	} {
		if _, err := parseQueueTime(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestQueueingKeys(t *testing.T) {
	file := func(top, link, flow string) string {
		return top + "\nlinks: [{name: l, node: n, interface: e, capacity: 9mbit" + link + "}]\n" +
			"flows: [{name: f, node: n, interface: e, match: {dscp: 1}" + flow + "}]\n"
	}
	f := mustParse(t, file("root_qdisc: Replace", ", schedule: yes", ", queue: 20ms"))
	if !f.ReplaceRootQdisc || !f.Links[0].Schedule || f.Flows[0].QueueTime != 20*time.Millisecond {
		t.Errorf("got %+v", f)
	}
	wantSame(t, mustParse(t, file("root_qdisc: keep", ", schedule: false", "")), mustParse(t, file("", "", "")))

	_, err := Parse("net.yaml", []byte(file("root_qdisc: htb", ", schedule: ture", ", latency: 5ms")))
	wantProblems(t, err, `1: root_qdisc "htb" is not keep or replace`, `2: did you mean "true"?`, `3: did you mean "queue"?`)
}

func TestOnlyAgentsNeedAnInterfaceToSchedule(t *testing.T) {
	f := mustParse(t, "links: [{name: l, node: n, capacity: 9mbit, schedule: true}]\n"+
		"flows: [{name: f, node: n, interface: e, match: {dscp: 1}, path: [l]}]\n")
	wantProblems(t, f.Check(Live), `1: link "l": schedule needs an interface`)
	wantProblems(t, f.Check(Offline))
}
