package shaper

import (
	"encoding/binary"
	"os"
	"slices"
	"strings"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/rtnetlink"
)

// translatesOutput reports whether the calling thread's namespace may translate the addresses
// of its own packets. What cannot be listed, as on a kernel without netfilter, counts as absent.
func translatesOutput() bool {
	for _, legacy := range []string{"ip_tables_names", "ip6_tables_names"} {
		if tables, _ := os.ReadFile("/proc/thread-self/net/" + legacy); slices.Contains(strings.Fields(string(tables)), "nat") {
			return true
		}
	}
	list := nl.NewNetlinkRequest(unix.NFNL_SUBSYS_NFTABLES<<8|unix.NFT_MSG_GETCHAIN, unix.NLM_F_DUMP)
	list.AddData(&nl.Nfgenmsg{})
	chains, _ := list.Execute(unix.NETLINK_NETFILTER, 0)
	return slices.ContainsFunc(chains, func(chain []byte) bool {
		attributes := chain[min(nl.SizeofNfgenmsg, len(chain)):]
		hook := rtnetlink.Attribute(rtnetlink.Attribute(attributes, unix.NFTA_CHAIN_HOOK), unix.NFTA_HOOK_HOOKNUM)
		return unix.ByteSliceToString(rtnetlink.Attribute(attributes, unix.NFTA_CHAIN_TYPE)) == "nat" &&
			len(hook) == 4 && binary.BigEndian.Uint32(hook) == unix.NF_INET_LOCAL_OUT
	})
}
