// Package estimate says what the counters mean: a rate, a flow's demand, and a link's
// flows, unmanaged load and backlog. It has no clock and sends nothing.
//
// A [DemandDetector] tells whether a flow wants all that it can get:
//
//	Greedy ─── leaves its rate unused, or falls silent ─► Light
//	Light ──── is held back by its bucket ──────────────► Greedy, or Starting if it has grace left
//	Light ──── starts to send, far from its links ──────► Starting, with a time of grace
//	Light ──── its packets begin to wait, near its links ► Bursting
//	Bursting ─ pauses, or goes on for long ─────────────► Light, or Greedy
//	any state ─ a link's scheduler holds it back ───────► Greedy
//	Starting ─ falls silent ────────────────────────────► Light
//	Starting ─ comes to the end of its grace ───────────► Greedy
//
// A link counts each flow's bytes over a [Period], and knows its [Presence]:
//
//	Absent ─────────── bytes ───────────► Arrived
//	Paused ─────────── bytes ───────────► Present
//	Arrived, Present ─ the period ends ─► Paused
//	Paused ─────────── the period ends ─► Absent
//
// And it works out the backlog in its queue, which it drains by sharing out less:
//
//	not draining ─ the backlog is longer than is tolerated ─► draining
//	draining ───── it is nearly gone ───────────────────────► not draining
package estimate
