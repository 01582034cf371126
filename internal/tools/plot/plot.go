// Package plot draws line charts as SVG. It is this small, and no library,
// because the libraries embed megabytes of fonts in a binary that runs on routers.
package plot

import (
	"bufio"
	"cmp"
	"encoding/xml"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
)

// Figure is rows of panels, over one legend.
type Figure struct {
	Title  string
	Panels []Panel
	// Columns is the number of panels in a row. Zero puts them all in one.
	Columns int
	// SharedX gives every panel the same range of x.
	SharedX bool
}

// Panel is one pair of axes.
type Panel struct {
	Title, XLabel, YLabel string
	// A logarithmic axis leaves a gap where a value is not positive.
	LogX, LogY bool
	Series     []Series
}

// Series is one line. Lines of one name have one colour and one legend entry,
// which is dashed if they all are.
type Series struct {
	Name   string
	Dashed bool
	Points []Point
}

// Point is a place on a line.
type Point struct{ X, Y float64 }

// Sizes in pixels.
const (
	figureWidth              = 900
	plotHeight               = 280
	left, right, top, bottom = 78, 22, 64, 52
	legendColumn, legendRow  = 160, 20
	rowHeight                = plotHeight + bottom + 34
)

const dashed = `stroke-width="1" stroke-dasharray="5 4"`

// The Okabe-Ito colours, which stay distinct under colour blindness.
var colours = []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"}

type canvas struct {
	*bufio.Writer
	// names are those of the series, in the order of their colours.
	names []string
}

func (c *canvas) printf(format string, args ...any) { _, _ = fmt.Fprintf(c, format, args...) }

func (c *canvas) text(x, y float64, attributes, content string) {
	c.printf(`<text x="%.1f" y="%.1f" %s>`, x, y, attributes)
	_ = xml.EscapeText(c, []byte(content))
	c.printf("</text>\n")
}

func (c *canvas) colour(name string) string {
	return colours[slices.Index(c.names, name)%len(colours)]
}

// WriteSVG draws the figure.
func (f Figure) WriteSVG(w io.Writer) error {
	c := &canvas{Writer: bufio.NewWriter(w)}
	solid := map[string]bool{}
	for _, panel := range f.Panels {
		for _, series := range panel.Series {
			solid[series.Name] = solid[series.Name] || !series.Dashed
			if !slices.Contains(c.names, series.Name) {
				c.names = append(c.names, series.Name)
			}
		}
	}
	across := max(cmp.Or(f.Columns, len(f.Panels)), 1)
	const columns = (figureWidth - left) / legendColumn
	legendTop := top + plotHeight + bottom + 10 + max(len(f.Panels)-1, 0)/across*rowHeight
	height := legendTop + legendRow*((len(c.names)+columns-1)/columns)
	c.printf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="12" fill="#222">`+"\n", figureWidth, height)
	c.printf(`<rect width="100%%" height="100%%" fill="#fff"/>` + "\n")
	c.text(figureWidth/2, 26, `text-anchor="middle" font-size="16"`, f.Title)
	for i, panel := range f.Panels {
		width := figureWidth / float64(across)
		x, y := panel.axes(panel)
		if f.SharedX {
			x, _ = panel.axes(f.Panels...)
		}
		c.panel(panel, x, y, float64(i%across)*width+left, width-left-right, i/across)
	}
	for i, name := range c.names {
		x, y := float64(left+i%columns*legendColumn), float64(legendTop+i/columns*legendRow)
		style := `stroke-width="3"`
		if !solid[name] {
			style = dashed
		}
		c.printf(`<path d="M%.0f %.0fh22" stroke="%s" %s/>`+"\n", x, y-4, c.colour(name), style)
		c.text(x+28, y, "", name)
	}
	c.printf("</svg>\n")
	return c.Flush()
}

func (p Panel) shows(at Point) bool { return shows(p.LogX, at.X) && shows(p.LogY, at.Y) }

// axes are of the panel's kind, and cover the points of the given panels.
func (p Panel) axes(covered ...Panel) (x, y axis) {
	low, high := Point{math.Inf(1), math.Inf(1)}, Point{math.Inf(-1), math.Inf(-1)}
	for _, panel := range covered {
		for _, series := range panel.Series {
			for _, at := range series.Points {
				if p.shows(at) {
					low, high = Point{min(low.X, at.X), min(low.Y, at.Y)}, Point{max(high.X, at.X), max(high.Y, at.Y)}
				}
			}
		}
	}
	return newAxis(p.LogX, low.X, high.X), newAxis(p.LogY, low.Y, high.Y)
}

func (c *canvas) panel(p Panel, xAxis, yAxis axis, origin, width float64, row int) {
	const middle = `text-anchor="middle"`
	ceiling := float64(top + row*rowHeight)
	floor := ceiling + plotHeight
	x := func(scaled float64) float64 { return origin + width*xAxis.share(scaled) }
	y := func(scaled float64) float64 { return floor - plotHeight*yAxis.share(scaled) }
	for _, tick := range xAxis.ticks {
		c.printf(`<path d="M%.1f %.0fV%.0f" stroke="#e4e4e4"/>`+"\n", x(tick), ceiling, floor)
		c.text(x(tick), floor+17, middle, xAxis.label(tick))
	}
	for _, tick := range yAxis.ticks {
		c.printf(`<path d="M%.1f %.1fh%.1f" stroke="#e4e4e4"/>`+"\n", origin, y(tick), width)
		c.text(origin-6, y(tick)+4, `text-anchor="end"`, yAxis.label(tick))
	}
	c.text(origin+width/2, ceiling-10, middle+` font-size="14"`, p.Title)
	c.text(origin+width/2, floor+36, middle, p.XLabel)
	c.text(-(ceiling + plotHeight/2), origin-62, middle+` transform="rotate(-90)"`, p.YLabel)
	for _, series := range p.Series {
		var path strings.Builder
		joined := false
		for _, at := range series.Points {
			if p.shows(at) && joined {
				fmt.Fprintf(&path, "L%.1f %.1f", x(xAxis.scale(at.X)), y(yAxis.scale(at.Y)))
			} else if p.shows(at) {
				// The empty stroke makes a lone point a dot.
				fmt.Fprintf(&path, "M%.1f %.1fh0", x(xAxis.scale(at.X)), y(yAxis.scale(at.Y)))
			}
			joined = p.shows(at)
		}
		style := `stroke-width="2" stroke-linecap="round"`
		if series.Dashed {
			style = dashed
		}
		c.printf(`<path d="%s" fill="none" stroke="%s" stroke-linejoin="round" %s/>`+"\n", &path, c.colour(series.Name), style)
	}
}
