package metrics

import (
	"encoding/json"
	"os"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/fairway-net/fairway/bus"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
)

var (
	metricName = regexp.MustCompile(`fairway_\w+`)
	selector   = regexp.MustCompile(`(fairway_\w+)(\{[^}]*\})?`)
	matcher    = regexp.MustCompile(`(\w+)[=!]`)
)

// served gives the labels of each of Fairway's metrics.
func served(t *testing.T) map[string]map[string]bool {
	e, _ := newExporter()
	e.Record([]bus.Status{backup, core, running})
	families, err := e.registry().Gather()
	Check(t, err)
	all := map[string]map[string]bool{}
	for _, family := range families {
		if name := family.GetName(); metricName.MatchString(name) {
			all[name] = map[string]bool{}
			for _, label := range family.GetMetric()[0].GetLabel() {
				all[name][label.GetName()] = true
			}
		}
	}
	return all
}

func read(t *testing.T, path string) []byte {
	data, err := os.ReadFile("../../" + path)
	Check(t, err)
	return data
}

func TestExamplesQueryWhatIsServed(t *testing.T) {
	type query struct{ Expr string }
	var dashboard struct{ Panels []struct{ Targets []query } }
	Check(t, json.Unmarshal(read(t, "examples/monitoring/dashboard.json"), &dashboard))
	var alerts struct{ Groups []struct{ Rules []query } }
	Check(t, yaml.Unmarshal(read(t, "examples/monitoring/alerts.yaml"), &alerts))
	if len(dashboard.Panels) == 0 || len(alerts.Groups) == 0 {
		t.Fatal("an example is empty")
	}
	var queries []query
	for _, panel := range dashboard.Panels {
		queries = append(queries, panel.Targets...)
	}
	for _, group := range alerts.Groups {
		queries = append(queries, group.Rules...)
	}
	metrics := served(t)
	for _, q := range queries {
		uses := selector.FindAllStringSubmatch(q.Expr, -1)
		if len(uses) == 0 && !strings.HasPrefix(q.Expr, "up{") {
			t.Errorf("%q uses no metric", q.Expr)
		}
		for _, use := range uses {
			if metrics[use[1]] == nil {
				t.Errorf("%q: there is no %s", q.Expr, use[1])
			}
			for _, label := range matcher.FindAllStringSubmatch(use[2], -1) {
				if !metrics[use[1]][label[1]] {
					t.Errorf("%q: %s has no label %s", q.Expr, use[1], label[1])
				}
			}
		}
	}
}

func TestTheDocsListEveryMetric(t *testing.T) {
	metrics, documented := served(t), map[string]bool{}
	for _, name := range metricName.FindAllString(string(read(t, "docs/metrics.md")), -1) {
		documented[name] = true
		if metrics[name] == nil {
			t.Errorf("%s is documented but not served", name)
		}
	}
	for name := range metrics {
		if !documented[name] {
			t.Errorf("%s is not documented", name)
		}
	}
}
