package capture

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/fairway-net/fairway/internal/text/ipproto"
)

const (
	// MaxConversations is how many unmatched conversations are counted at a time.
	MaxConversations = 1 << 16
	// firstEphemeral is where Linux starts to pick the ports of clients.
	firstEphemeral = 32768
)

// conversations finds the largest in bounded memory, by lossy counting: when the
// table is full, the smaller half goes.
type conversations struct {
	table map[fields]*conversation
	// floor is the most bytes that a forgotten conversation can have had.
	floor uint64
}

type conversation struct {
	Count
	// missed is the floor when it was entered. Ranking with it lets a conversation
	// that starts late outlive the early ones.
	missed uint64
}

func (c *conversations) add(k fields, bytes int) {
	// A client's port changes with each connection, so only the service's is kept,
	// if the two can be told apart.
	k.dscp = 0
	switch {
	case k.srcPort == 0 || k.dstPort == 0 || min(k.srcPort, k.dstPort) >= firstEphemeral:
	case k.srcPort < k.dstPort:
		k.dstPort = 0
	default:
		k.srcPort = 0
	}
	entry := c.table[k]
	if entry == nil {
		if c.table == nil {
			c.table = map[fields]*conversation{}
		} else if len(c.table) == MaxConversations {
			c.forget()
		}
		entry = &conversation{missed: c.floor}
		c.table[k] = entry
	}
	entry.add(bytes)
}

func (c *conversations) forget() {
	sizes := make([]uint64, 0, len(c.table))
	for _, entry := range c.table {
		sizes = append(sizes, entry.Bytes+entry.missed)
	}
	slices.Sort(sizes)
	c.floor = sizes[len(sizes)/2]
	maps.DeleteFunc(c.table, func(_ fields, entry *conversation) bool { return entry.Bytes+entry.missed <= c.floor })
}

func (c *conversations) largest(n int) []Conversation {
	all := make([]Conversation, 0, len(c.table))
	for k, entry := range c.table {
		all = append(all, Conversation{k.match(), entry.Count})
	}
	slices.SortFunc(all, func(a, b Conversation) int {
		return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), strings.Compare(a.Match, b.Match), cmp.Compare(b.Packets, a.Packets))
	})
	return all[:min(n, len(all))]
}

// match writes the value of a flow's match key. It leaves out a protocol that a
// network file would refuse.
func (k fields) match() string {
	keys := []string{"src: " + spellAddress(k.src), "dst: " + spellAddress(k.dst)}
	protocol := uint8(k.protocol)
	wrongFamily := protocol == ipproto.ICMP && k.src.Is6() || protocol == ipproto.ICMPv6 && k.src.Is4()
	if !wrongFamily && !ipproto.IsExtension(protocol) {
		keys = append(keys, "protocol: "+cmp.Or(ipproto.Names[protocol], strconv.Itoa(int(protocol))))
	}
	if k.srcPort != 0 {
		keys = append(keys, fmt.Sprint("src_port: ", k.srcPort))
	}
	if k.dstPort != 0 {
		keys = append(keys, fmt.Sprint("dst_port: ", k.dstPort))
	}
	return "{" + strings.Join(keys, ", ") + "}"
}

func spellAddress(a netip.Addr) string {
	switch {
	case a.Is4():
		return a.String()
	case a.Is4In6():
		// A network file reads a mapped address as IPv4. This is the longest prefix
		// around it that stays IPv6.
		return strconv.Quote(netip.PrefixFrom(a, 95).Masked().String())
	}
	return strconv.Quote(a.String())
}
