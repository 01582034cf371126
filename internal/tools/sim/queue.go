package sim

import "time"

// event is something that happens at a time. Events of one time keep the order
// in which they were made, so a run depends on nothing but its seed.
type event struct {
	at    time.Duration
	order uint64
	do    func()
}

// queue is a binary heap of events, the earliest first.
type queue struct {
	events []event
	made   uint64
}

func (q *queue) before(i, j int) bool {
	a, b := &q.events[i], &q.events[j]
	return a.at < b.at || a.at == b.at && a.order < b.order
}

func (q *queue) push(at time.Duration, do func()) {
	q.made++
	q.events = append(q.events, event{at, q.made, do})
	for i := len(q.events) - 1; i > 0 && q.before(i, (i-1)/2); i = (i - 1) / 2 {
		q.events[i], q.events[(i-1)/2] = q.events[(i-1)/2], q.events[i]
	}
}

func (q *queue) pop() event {
	first, last := q.events[0], len(q.events)-1
	q.events[0], q.events[last] = q.events[last], event{}
	q.events = q.events[:last]
	for i := 0; ; {
		least := i
		for _, child := range [2]int{2*i + 1, 2*i + 2} {
			if child < last && q.before(child, least) {
				least = child
			}
		}
		if least == i {
			return first
		}
		q.events[i], q.events[least], i = q.events[least], q.events[i], least
	}
}
