package wire

// Revision is a stage in the growth of the format. An agent understands its own
// revision and all before it.
//
// Agents of the first revision refuse unknown kinds and trailing bytes, so no field
// could be added to say who understands more. But their boot IDs are always odd, and
// they accept any. So a later agent has an even one, with its revision in it. Every
// message has its sender's boot ID and, once it has heard from the receiver, that one's
// too. The message is of the lower of the two revisions, which both ends can work out,
// and which follows an upgrade or a downgrade with the first word of the new agent.
// A message that acknowledges nobody, such as one to [Everyone], is of the first.
//
// To grow the format, add a revision here and make it [Current]. Put its fields at the
// end of their kind's layout, under `if m.Revision() >= ...`, and send its kinds only in
// messages of that revision. From the second revision on, an agent passes over the
// fields and kinds of later ones, which it gets for a moment after a downgrade. Messages to
// everyone cannot grow, since nobody knows all their receivers: what is new goes to each peer.
type Revision uint8

const (
	// First has the paths digest of flows and links by their positions in the file.
	First Revision = 1
	// PathsByName has that of flow IDs and link names, on which nodes with different
	// versions of the file can agree.
	PathsByName Revision = 2
	// Schedulers adds to each quote of a Prices the link's room, and what its scheduler says.
	Schedulers Revision = 3
	// Current is the revision of this agent.
	Current = Schedulers
)

// BootID tells one run of an agent from another. Zero is none.
type BootID uint32

// revisionBits are the five bits above the lowest.
const revisionBits = 0b111110

// NewBootID makes one for an agent of a revision.
func NewBootID(revision Revision, random uint32) BootID {
	if revision == First {
		return BootID(random | 1)
	}
	return BootID(random&^(revisionBits|1) | uint32(revision)<<1)
}

// Revision is the latest that the agent understands.
func (b BootID) Revision() Revision {
	if b&1 == 1 {
		return First
	}
	return max(Revision(b&revisionBits>>1), First)
}

// Revision is the latest that both ends of the message understand.
func (m *Message) Revision() Revision { return min(m.Boot.Revision(), m.AckBoot.Revision()) }
