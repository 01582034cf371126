package plot

import (
	"bytes"
	"encoding/xml"
	"math"
	"slices"
	"strings"
	"testing"
)

func TestTextStaysTextAndOddValuesAreLeftOut(t *testing.T) {
	const name = `<script>&"</text>`
	var svg bytes.Buffer
	err := Figure{Title: name, Panels: []Panel{
		{LogY: true, Series: []Series{{Name: name, Points: []Point{{1, 1}, {2, 0}, {3, math.NaN()}, {4, math.Inf(1)}, {5, 1e-9}}}}},
		{Series: []Series{{Name: "flat", Points: []Point{{1, 7}}}}},
		{},
	}}.WriteSVG(&svg)
	if err != nil {
		t.Fatal(err)
	}
	var parsed struct {
		Text []string `xml:"text"`
	}
	if err := xml.Unmarshal(svg.Bytes(), &parsed); err != nil {
		t.Fatal(err)
	}
	if !slices.Contains(parsed.Text, name) || strings.Contains(svg.String(), "NaN") || strings.Contains(svg.String(), "Inf") {
		t.Errorf("bad figure:\n%s", &svg)
	}
}

func TestTicksAreRoundAndCoverTheData(t *testing.T) {
	for _, test := range []struct {
		log       bool
		low, high float64
		want      string
	}{
		{false, 0, 97, "0 20 40 60 80 100"},
		{false, -0.25, 0.3, "-0.3 -0.2 -0.1 0 0.1 0.2 0.3"},
		{true, 1, 700, "1 10 100 1000"},
		{true, 3e-10, 1, "1e-10 1e-8 1e-6 1e-4 1e-2 1"},
	} {
		a := newAxis(test.log, test.low, test.high)
		var labels []string
		for _, tick := range a.ticks {
			labels = append(labels, a.label(tick))
		}
		if got := strings.Join(labels, " "); got != test.want {
			t.Errorf("%v to %v: %s, want %s", test.low, test.high, got, test.want)
		}
	}
}

func TestPanelsWrapIntoRows(t *testing.T) {
	var svg bytes.Buffer
	if err := (Figure{Columns: 2, Panels: []Panel{{Title: "a"}, {Title: "b"}, {Title: "c"}}}).WriteSVG(&svg); err != nil {
		t.Fatal(err)
	}
	var parsed struct {
		Height float64 `xml:"height,attr"`
		Text   []struct {
			X       float64 `xml:"x,attr"`
			Y       float64 `xml:"y,attr"`
			Content string  `xml:",chardata"`
		} `xml:"text"`
	}
	if err := xml.Unmarshal(svg.Bytes(), &parsed); err != nil {
		t.Fatal(err)
	}
	at := map[string]Point{}
	for _, text := range parsed.Text {
		at[text.Content] = Point{text.X, text.Y}
	}
	a, b, c := at["a"], at["b"], at["c"]
	if b.Y != a.Y || b.X <= a.X || c.X != a.X || c.Y < a.Y+plotHeight || parsed.Height < c.Y+plotHeight {
		t.Errorf("titles at %v, %v and %v in a height of %g", a, b, c, parsed.Height)
	}
}

func TestSharedXAndDashedLegend(t *testing.T) {
	var svg bytes.Buffer
	err := Figure{SharedX: true, Panels: []Panel{
		{Series: []Series{{Name: "limit", Dashed: true, Points: []Point{{0, 1}, {600, 2}}}}},
		{Series: []Series{{Name: "rate", Dashed: true}, {Name: "rate", Points: []Point{{0, 1}, {6, 2}}}}},
	}}.WriteSVG(&svg)
	if err != nil {
		t.Fatal(err)
	}
	// Two lines are dashed, and so is the legend of the first.
	if ends, dashes := strings.Count(svg.String(), ">600<"), strings.Count(svg.String(), "dasharray"); ends != 2 || dashes != 3 {
		t.Errorf("%d axes reach 600 and %d strokes are dashed, want 2 and 3", ends, dashes)
	}
}
