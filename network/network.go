// Package network reads the network file, which describes every link and flow
// and is the same on every node. The file is parsed once, strictly, into types
// that are valid by construction: nothing downstream checks them again.
//
// Structs may gain fields, so name the fields in their literals.
package network

import (
	"net/netip"
	"time"
)

// Agents compare a digest of these types' JSON. Tag a new field `json:",omitzero"`,
// or nodes of two releases will take the same file for different ones.

// File is a valid network file, with every default filled in.
type File struct {
	// Name is part of every NATS subject.
	Name string
	// Headroom is the share of each link, in [0, 1), that is left unallocated.
	Headroom float64
	// LeastShare is the share of each link, in (0, 1], that managed flows keep
	// however much unmanaged traffic crosses it.
	LeastShare float64
	Method     Method
	// Coordinator is the node that acts as the decision centre of [Mirror].
	Coordinator string
	// ReplaceRootQdisc lets agents take the place of the kernel's default root qdisc.
	ReplaceRootQdisc bool `json:",omitzero"`
	NATS             NATS
	Links            []Link
	Flows            []Flow

	origin origin
}

// Method names the algorithm that finds the rates.
type Method string

// The methods that a file can choose.
const (
	Scaled Method = "scaled"
	FGM    Method = "fgm"
	Mirror Method = "mirror"
)

// NATS says how agents reach each other. Without URLs the network has one
// node, which embeds a server on loopback.
type NATS struct {
	// URLs have the form scheme://host:port, with the port always present.
	URLs []string
	// Server is the node that embeds the server, or empty for an existing one.
	Server string
	// Agent is the login of the agents. It is zero if they have none.
	Agent Login
	// CAFile verifies the server, in place of the system's roots. The embedded
	// server verifies the agents' certificates with it too.
	CAFile string
	// ServerCertFile and ServerKeyFile are set if the embedded server has TLS.
	// Only its node needs the files.
	ServerCertFile, ServerKeyFile string
	// Observer gives read-only access. It is zero if the file has none.
	Observer Login
}

// Login is what a client shows to a NATS server: at most one of a token, a
// password and a credentials file, with or without a certificate.
type Login struct {
	TokenFile string
	// User goes with PasswordFile. If it is empty, an agent gives its node's name.
	User, PasswordFile string
	// CredentialsFile holds a user's JWT and seed, as nsc writes them.
	CredentialsFile   string
	CertFile, KeyFile string
}

// Link is one direction of a connection: what leaves Interface on Node. A link
// without an interface is a budget, which Node prices but cannot measure.
type Link struct {
	Name      string
	Node      string
	Interface string
	Capacity  Rate
	// Schedule has Node queue other nodes' flows on the link too, by their shares.
	Schedule bool `json:",omitzero"`
}

// Flow is a class of traffic with a rate of its own.
type Flow struct {
	Name string
	// Node is where the flow is shaped.
	Node string
	// Interface is empty if the routes to Match.Dst decide.
	Interface string
	// Match is nil only in files that are not meant for agents.
	Match *Match
	// Path indexes File.Links, without repeats. It is nil if the file leaves
	// the path out, and empty if the flow crosses no link.
	Path   []int
	Weight float64
	Min    Rate
	// Max is zero if the flow has no upper limit.
	Max     Rate
	Utility Utility
	// QueueTime is the longest that its packets should wait in a queue of Fairway's. It is zero
	// if the agent chooses.
	QueueTime time.Duration `json:",omitzero"`
}

// Match selects packets. A packet matches if, for every list that is not
// empty, one of the entries fits it.
type Match struct {
	// Src and Dst are masked, and never IPv4-mapped IPv6.
	Src, Dst  []netip.Prefix
	Protocols []uint8
	// SrcPorts and DstPorts fit only protocols that have ports: TCP, UDP,
	// UDP-Lite, SCTP and DCCP.
	SrcPorts, DstPorts []PortRange
	DSCPs              []uint8
}

// PortRange is the ports from First to Last, with 1 ≤ First ≤ Last.
type PortRange struct {
	First, Last uint16
}

// Utility is a flow's utility function, before its weight is applied.
type Utility struct {
	Type UtilityType
	// Alpha belongs to [AlphaFair].
	Alpha float64
	// A and C belong to [Quadratic].
	A, C float64
}

// UtilityType is a family of utility functions.
type UtilityType uint8

// The utility families, of a rate x in Mbit/s and a weight w.
const (
	Log       UtilityType = iota // w ln x
	AlphaFair                    // w^α x^(1-α) / (1-α)
	Quadratic                    // w (a x - c x²/2)
	Linear                       // w x
)

// Usable is the part of a link's capacity that flows may be given.
func (f *File) Usable(l Link) Rate {
	return Rate(float64(l.Capacity) * (1 - f.Headroom))
}

// Nodes lists every node that the file names, once each: those of the links,
// then those of the flows, then the NATS server and the coordinator.
func (f *File) Nodes() []string {
	var nodes []string
	seen := map[string]bool{"": true}
	add := func(node string) {
		if !seen[node] {
			seen[node] = true
			nodes = append(nodes, node)
		}
	}
	for i := range f.Links {
		add(f.Links[i].Node)
	}
	for i := range f.Flows {
		add(f.Flows[i].Node)
	}
	add(f.NATS.Server)
	add(f.Coordinator)
	return nodes
}
