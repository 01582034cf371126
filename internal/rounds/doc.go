// Package rounds trades prices for demand, and turns the prices into rates. It has no clock
// and no I/O.
//
// A node has two roles. Its [Pricer] sets the prices of its links, and its [Allocator]
// answers prices with the demand of its flows. A pricer steps when every live allocator has
// answered its prices, and an allocator answers when every live pricer on its paths has sent
// new ones. So rounds are exactly those of the offline solver, with no shared clock: the
// methods oscillate on stale data. A missing message is asked for again, and a node that
// stays silent for a lease is left out until it is back.
//
// A pricer's round has two phases:
//
//	               every live allocator has reported
//	collecting ─────────────────────────────────────► complete
//	           ◄─────────────────────────────────────
//	             its pace lets it step, and send prices
//
// Each role has a pace, which says whether its next round follows at once or after a rest:
//
//	starting, resting ──── fast rounds are requested ────► converging
//	resting, converging ── the problem changes here ─────► changed
//	any state ──────────── a round begins ───────────────► resting
//
// A round that has begun requests more fast rounds if the prices have not settled, or a
// neighbour has.
//
// A flow falls back, and is capped at its safe rate, while an owner on its path is lost or the
// rounds have stalled.
package rounds
