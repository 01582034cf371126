package demo

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	"github.com/fairway-net/fairway/network"
)

// progress shows the delivered rates: as moving bars on a terminal, and
// otherwise as a line a second.
type progress struct {
	out      io.Writer
	terminal bool
	began    time.Time
	last     traffic.Snapshot
	drawn    bool
}

func newProgress(out io.Writer) *progress {
	p := &progress{out: out}
	if file, ok := out.(*os.File); ok && os.Getenv("TERM") != "dumb" {
		width, _, err := term.GetSize(int(file.Fd()))
		p.terminal = err == nil && width > 64
	}
	return p
}

func (p *progress) say(text string) { _, _ = fmt.Fprintln(p.out, text) }

func (p *progress) begin(title string) {
	p.say(title + ", in Mbit/s at the receivers:")
	p.began, p.last, p.drawn = time.Now(), traffic.Snapshot{}, false
}

// interrupt says something that the next bars must not overwrite.
func (p *progress) interrupt(text string) {
	p.say(text)
	p.drawn = false
}

func (p *progress) end() { p.say("") }

func (p *progress) show(now traffic.Snapshot) {
	if p.last.At.IsZero() {
		p.last = now
		return
	}
	if since := now.At.Sub(p.last.At); since < 200*time.Millisecond || !p.terminal && since < 950*time.Millisecond {
		return
	}
	rates := now.Since(p.last)
	p.last = now
	var text strings.Builder
	if !p.terminal {
		fmt.Fprintf(&text, "  %2.0f s", now.At.Sub(p.began).Seconds())
		for i, rate := range rates {
			fmt.Fprintf(&text, "  %s %5.1f", flows[i].name, rate/network.Mbit)
		}
		p.say(text.String())
		return
	}
	if p.drawn {
		fmt.Fprintf(&text, "\x1b[%dA", len(rates))
	}
	for i, rate := range rates {
		bar := strings.Repeat("█", min(int(rate/network.Mbit*0.45+0.5), 45))
		fmt.Fprintf(&text, "\r  %-9s %5.1f %s\x1b[K\n", flows[i].name, rate/network.Mbit, bar)
	}
	p.drawn = true
	_, _ = io.WriteString(p.out, text.String())
}
