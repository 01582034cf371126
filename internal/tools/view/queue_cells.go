package view

import (
	"fmt"

	"github.com/fairway-net/fairway/bus"
)

const (
	delayWidth   = len("999 ms")
	backlogWidth = len("99.9 kB")
)

// queueCells are a queue's delay, drop rate and backlog. The queue may be nil.
func queueCells(h liveness, q *bus.Queue) (delay, drops, backlog span) {
	if h.presence != live || q == nil {
		return unknown, unknown, unknown
	}
	return span{text: delayText(q.QueueSeconds)}, span{text: dropsText(q.DropRate)}, span{text: bytesText(q.QueueBytes)}
}

func (l *link) rootCells() (delay, drops, backlog span) {
	delay, drops, backlog = queueCells(l.liveness, l.rootQueue())
	if l.rootStanding() {
		delay.tone = caution
	}
	if l.rootDropping() {
		drops.tone = caution
	}
	return delay, drops, backlog
}

// roughly gives a tenth only where the whole number would say too little.
func roughly(x float64) string {
	if x == 0 || x >= 9.95 {
		return fmt.Sprintf("%.0f", x)
	}
	return fmt.Sprintf("%.1f", max(x, 0.1))
}

func delayText(seconds float64) string {
	switch {
	case seconds > 999:
		return ">999 s"
	case seconds >= 0.9995:
		return roughly(seconds) + " s"
	}
	return roughly(1000*seconds) + " ms"
}

func dropsText(perSecond float64) string {
	if perSecond < 1e5 {
		return roughly(perSecond)
	}
	number, prefix := scaled(perSecond)
	return number + prefix
}

func bytesText(bytes uint64) string {
	if bytes < 1000 {
		return fmt.Sprint(bytes, " B")
	}
	number, prefix := scaled(float64(bytes))
	return number + " " + prefix + "B"
}

// scaled takes a number from 1000 up.
func scaled(x float64) (number, prefix string) {
	for _, p := range "kMGTPE" {
		x, prefix = x/1000, string(p)
		if x < 999.5 {
			break
		}
	}
	return roughly(x), prefix
}
