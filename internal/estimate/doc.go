// Package estimate says what the counters mean: a rate, a flow's demand, and a link's
// flows, unmanaged load and backlog. It has no clock and sends nothing.
//
// A [DemandDetector] tells whether a flow wants all that it can get:
//
//	                 unused rate, or silence
//	Greedy ───────────────────────────────────────► Light
//	  ▲    ◄───────────────────────────────────────  │  ▲
//	  │                    held back                 │  │
//	  │                                              │  │ silence
//	  │  grace is over               a distant flow  │  │
//	  └─────────────── Starting ◄────── starts ──────┘  │
//	                      └─────────────────────────────┘
//
// A link counts each flow's bytes over a [Period], and knows its [Presence]:
//
//	         first bytes             the period ends
//	Absent ──────────────► Arrived ──────────────────► Paused ◄──────────────┐
//	  ▲                                                 │  │     the period  │
//	  └──────────────── the period ends ────────────────┘  │           ends  │
//	                                                       └─ bytes ─► Present
//
// And it works out the backlog in its queue, which it drains by sharing out less:
//
//	            longer than is tolerated
//	tolerating ─────────────────────────► draining
//	           ◄─────────────────────────
//	                   nearly gone
package estimate
