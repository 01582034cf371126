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

// natWatcher remembers what nftables' chains were, which can be thousands, until they change.
type natWatcher struct {
	// generation is that of the rules when they were listed, or empty.
	generation string
	hasChain   bool
}

// translatesOutput reports whether the calling thread's namespace may translate the addresses
// of its own packets. What cannot be listed, as on a kernel without netfilter, counts as absent.
func (w *natWatcher) translatesOutput() bool {
	for _, legacy := range []string{"ip_tables_names", "ip6_tables_names"} {
		if tables, _ := os.ReadFile("/proc/thread-self/net/" + legacy); slices.Contains(strings.Fields(string(tables)), "nat") {
			return true
		}
	}
	generation := ""
	if answers, _ := askNftables(unix.NFT_MSG_GETGEN, 0); len(answers) > 0 {
		generation = string(rtnetlink.Attribute(answers[0], unix.NFTA_GEN_ID))
	}
	if generation == "" || generation != w.generation {
		chains, err := askNftables(unix.NFT_MSG_GETCHAIN, unix.NLM_F_DUMP)
		*w = natWatcher{hasChain: slices.ContainsFunc(chains, isOutputNAT)}
		if err == nil {
			w.generation = generation
		}
	}
	return w.hasChain
}

// askNftables gives the attributes of each answer.
func askNftables(message, flags int) ([][]byte, error) {
	r := nl.NewNetlinkRequest(unix.NFNL_SUBSYS_NFTABLES<<8|message, flags)
	r.AddData(&nl.Nfgenmsg{})
	answers, err := r.Execute(unix.NETLINK_NETFILTER, 0)
	for i, answer := range answers {
		answers[i] = answer[min(nl.SizeofNfgenmsg, len(answer)):]
	}
	return answers, err
}

func isOutputNAT(chain []byte) bool {
	hook := rtnetlink.Attribute(rtnetlink.Attribute(chain, unix.NFTA_CHAIN_HOOK), unix.NFTA_HOOK_HOOKNUM)
	return unix.ByteSliceToString(rtnetlink.Attribute(chain, unix.NFTA_CHAIN_TYPE)) == "nat" &&
		len(hook) == 4 && binary.BigEndian.Uint32(hook) == unix.NF_INET_LOCAL_OUT
}
