package view

import (
	"context"
	"fmt"
	"time"

	"github.com/gdamore/tcell/v2"

	"github.com/fairway-net/fairway/bus"
)

const refreshEvery = 500 * time.Millisecond

// top is the full-screen view. All of it runs on one goroutine, but for solving.
type top struct {
	screen   tcell.Screen
	snapshot *Snapshot
	panes    []*pane
	focus    int
	filter   string
	// typing sends keys to the filter.
	typing bool
	// page covers the panes unless it is nil.
	page *page
	// explained delivers the text of a page that had to be worked out.
	explained chan func()
}

// page is text to scroll through.
type page struct {
	lines func(width int) []line
	first int
	// Text that had to be worked out is for one moment and one width. Then cancel
	// ends that work, and renew starts it again.
	cancel, renew func()
}

// Top shows the network until the user quits or ctx ends. The caller sets the
// screen up and restores it.
func Top(ctx context.Context, screen tcell.Screen, board *Board, statuses <-chan bus.Status) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	t := &top{
		screen: screen, snapshot: board.at(time.Now()), explained: make(chan func()),
		panes: []*pane{{listing: nodeListing}, {listing: linkListing}, {listing: flowListing}}, focus: 2,
	}
	for char, ascii := range asciiFallbacks {
		screen.RegisterRuneFallback(char, ascii)
	}
	events := make(chan tcell.Event)
	go screen.ChannelEvents(events, ctx.Done())
	refresh := time.NewTicker(refreshEvery)
	defer refresh.Stop()
	t.draw()
	for {
		select {
		case <-ctx.Done():
			return nil
		case status, open := <-statuses:
			if !open {
				return nil
			}
			board.record(status, time.Now())
			continue
		case <-refresh.C:
			t.snapshot = board.at(time.Now())
		case show := <-t.explained:
			show()
		case event := <-events:
			switch e := event.(type) {
			case nil:
				return nil
			case *tcell.EventError:
				return fmt.Errorf("reading the terminal: %w", e)
			case *tcell.EventResize:
				screen.Sync()
				t.renew()
			case *tcell.EventKey:
				if quit := t.press(ctx, e); quit {
					return nil
				}
			}
		}
		t.draw()
	}
}

// explain solves beside the loop, which must go on noting when reports arrive.
func (t *top) explain(ctx context.Context, index int) {
	solving, cancel := context.WithCancel(ctx)
	p := &page{
		lines:  func(int) []line { return []line{{{"Solving…", faint}}} },
		cancel: cancel, renew: func() { t.explain(ctx, index) },
	}
	t.open(p)
	snapshot := t.snapshot
	width, _ := t.screen.Size()
	go func() {
		lines := snapshot.explain(solving, index, width)
		select {
		case t.explained <- func() { p.lines = func(int) []line { return lines } }:
		case <-solving.Done():
		}
	}()
}

// open replaces the page, or with nil goes back to the panes.
func (t *top) open(p *page) {
	if t.page != nil && t.page.cancel != nil {
		t.page.cancel()
	}
	t.page = p
}

func (t *top) renew() {
	if t.page != nil && t.page.renew != nil {
		t.page.renew()
	}
}
