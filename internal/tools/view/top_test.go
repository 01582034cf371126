package view

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gdamore/tcell/v2"

	"github.com/fairway-net/fairway/bus"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
)

// terminal keeps the text of the last complete frame.
type terminal struct {
	tcell.SimulationScreen
	mu    sync.Mutex
	frame string
}

func (s *terminal) Show() {
	s.mu.Lock()
	defer s.mu.Unlock()
	var text strings.Builder
	width, height := s.Size()
	for y := range height {
		for x := range width {
			cell, _, _ := s.Get(x, y)
			text.WriteString(cell)
		}
		text.WriteByte('\n')
	}
	s.frame = text.String()
}

func (s *terminal) shows(t *testing.T, parts ...string) {
	t.Helper()
	Eventually(t, func() error {
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, part := range parts {
			if !strings.Contains(squeeze(s.frame), part) {
				return fmt.Errorf("no %q in:\n%s", part, s.frame)
			}
		}
		return nil
	})
}

func (s *terminal) key(key tcell.Key) { s.InjectKey(key, 0, tcell.ModNone) }

func (s *terminal) typeIn(text string) {
	for _, r := range text {
		s.InjectKey(tcell.KeyRune, r, tcell.ModNone)
	}
}

func (s *terminal) resize(width, height int) {
	s.mu.Lock()
	s.SetSize(width, height)
	s.mu.Unlock()
	s.PostEventWait(tcell.NewEventResize(width, height)) //nolint:staticcheck // The test must not lose the event.
}

func TestTopFollowsKeysAndSizes(t *testing.T) {
	w := newWorld(t)
	reports := w.all()
	for i := range 496 {
		spec, status := w.file.Flows[3], w.voice
		spec.Name = fmt.Sprint("tenant-", i)
		status.Name, status.Measured = spec.Name, 0
		w.file.Flows, reports = append(w.file.Flows, spec), append(reports, status)
	}
	screen := &terminal{SimulationScreen: tcell.NewSimulationScreen("")}
	Check(t, screen.Init())
	defer screen.Fini()
	screen.SetSize(140, 24)
	statuses, done := make(chan bus.Status), make(chan error, 1)
	go func() {
		for ticks := time.Tick(100 * time.Millisecond); ; <-ticks {
			for _, s := range reports {
				select {
				case statuses <- s:
				case <-t.Context().Done():
					return
				}
			}
		}
	}()
	go func() { done <- Top(t.Context(), screen, NewBoard(w.file, "0000abcd", time.Now()), statuses) }()

	screen.shows(t, "2 of 2 nodes", "100% ▒███████████", "backup h1 20 Mbit/s 20 Mbit/s ▇▇", "Flows 1-12 of 500")
	screen.key(tcell.KeyEnd)
	screen.shows(t, "489-500 of 500", "tenant-495")
	screen.typeIn("s")
	screen.shows(t, "by measured", "PATH web")
	screen.typeIn("r")
	screen.shows(t, "PATH tenant-495")
	screen.typeIn("/BACK")
	screen.key(tcell.KeyEnter)
	screen.shows(t, "Flows 1, 499 hidden")
	screen.key(tcell.KeyEnter)
	screen.shows(t, "Link core limits it")
	screen.typeIn("q?")
	screen.shows(t, "show these keys")
	screen.typeIn("qw")
	screen.shows(t, "Nothing needs attention")
	screen.key(tcell.KeyEscape)
	screen.key(tcell.KeyEscape)
	screen.key(tcell.KeyBacktab)
	screen.key(tcell.KeyEnter)
	screen.shows(t, "Filter: =access", "Flows 2, 498 hidden")
	screen.typeIn("/=tenant-4")
	screen.shows(t, "Flows 1, 499 hidden")
	screen.key(tcell.KeyEscape)
	screen.key(tcell.KeyHome)
	for size := range 16 {
		screen.resize(size, size)
		screen.key(tcell.KeyPgDn)
	}
	screen.resize(40, 8)
	screen.shows(t, "FLOW ALLOWED LIMITED BY tenant-")
	screen.typeIn("q")
	select {
	case err := <-done:
		Check(t, err)
	case <-time.After(time.Minute):
		t.Fatal("q did not end it")
	}
}
