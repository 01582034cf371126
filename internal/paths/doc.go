// Package paths learns which links each flow crosses. It has no clock and no I/O.
//
//	link's node                        flow's node                   every node
//	Observer ──── Observations ───► Learner ─► Announcer ── Routes ──► Announcer
//	                                   └────► Table                       └─► Table
//
// An [Observer] tells a flow's node only what may be news, so steady traffic on known
// paths costs the same few messages whatever the number of flows. At the end of a period
// it reports on a flow that is in any state but quiet:
//
//	any state ─ stops here, or its route changes ─► watched
//	watched ─── a few periods pass ───────────────► missing if it was last reported absent, or else quiet
//	quiet ───── is reported absent ───────────────► missing
//	missing ─── is reported present ──────────────► quiet
//
// A missing flow is reported only once it is back. The observer also reports on a flow that
// is split among links or off its known path, on all of a node's flows while they do not add
// up, and now and then on a few in turn.
package paths
