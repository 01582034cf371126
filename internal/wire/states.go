package wire

// Scheduling says which of the flows on a link its scheduler queues.
type Scheduling uint8

// The numbers are part of the format.
const (
	// Unscheduled says that it has none of the receiver's.
	Unscheduled Scheduling = iota
	// ScheduledApart says that it has the receiver's, and that other nodes' flows pass it by.
	ScheduledApart
	// ScheduledTogether says that it has every node's that sends.
	ScheduledTogether
)

// FlowState is how a flow fares in a link's scheduler.
type FlowState uint8

// The numbers are part of the format.
const (
	// Unhindered gets all that it offers.
	Unhindered FlowState = iota
	// Backlogged wants more than it gets.
	Backlogged
	// Overflowing does too, and does not slow down for its losses.
	Overflowing
	// Bypassing has no class.
	Bypassing
)

// FlowStates has two bits for each of a node's flows, in the file's order, from the lowest
// bits of the first byte on. So it means something only between nodes with the same file.
// Flows beyond its end are [Unhindered].
type FlowStates []byte

// Of gives the state of the node's i-th flow.
func (s FlowStates) Of(i int) FlowState {
	if i/4 >= len(s) {
		return Unhindered
	}
	return FlowState(s[i/4] >> (i % 4 * 2) & 3)
}

// With changes that state. Like append, it may reuse s.
func (s FlowStates) With(i int, state FlowState) FlowStates {
	s = append(s, make([]byte, max(i/4+1-len(s), 0))...)
	s[i/4] = s[i/4]&^(3<<(i%4*2)) | byte(state)<<(i%4*2)
	for len(s) > 0 && s[len(s)-1] == 0 {
		s = s[:len(s)-1]
	}
	return s
}
