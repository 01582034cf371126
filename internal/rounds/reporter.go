package rounds

import (
	"maps"
	"slices"
	"time"

	"github.com/fairway-net/fairway/internal/catalog"
	"github.com/fairway-net/fairway/internal/estimate"
	"github.com/fairway-net/fairway/internal/model"
	"github.com/fairway-net/fairway/internal/peers"
	"github.com/fairway-net/fairway/internal/wire"
)

// reporter is a node whose flows cross the pricer's links.
type reporter struct {
	peers.Peer
	// round, newestRound and claims are from its latest report, if it has reported.
	reported           bool
	round, newestRound uint64
	claims             []claim
	// counted is for [wire.Message.Counted].
	counted uint64
	// declared says that the file declares a flow of the node's on a link here.
	declared bool
	// accounts are those that it answers for.
	accounts []*estimate.Account
}

// claim is a reporter's demand on one of the pricer's links.
type claim struct {
	wire.LinkDemand
	link    *link
	account *estimate.Account
}

func (r *reporter) hasAnswered(round uint64) bool { return r.reported && r.round >= round }

func (p *Pricer) addReporter(peer peers.Peer) *reporter {
	r := &reporter{Peer: peer}
	p.reporters, p.reporterOf[peer.Name] = append(p.reporters, r), r
	return r
}

// configureReporters expects the nodes that the file puts on the links, and keeps what the
// others have claimed.
func (p *Pricer) configureReporters(now time.Duration) {
	gone := func(r *reporter) bool { return !p.catalog.HasNode(r.Name) }
	maps.DeleteFunc(p.reporterOf, func(_ string, r *reporter) bool { return gone(r) })
	p.reporters = slices.DeleteFunc(p.reporters, gone)
	for _, r := range p.reporters {
		r.declared = false
		r.claims = slices.DeleteFunc(r.claims, func(c claim) bool { return p.linkByName[c.Link] != c.link })
		if r.Live() && r.reported {
			r.updateAccounts(now)
		}
	}
	for _, l := range p.links {
		for _, flow := range p.catalog.DeclaredOn(l.Link.Link) {
			switch {
			case p.reporterOf[flow.Node] != nil:
			case p.pace.state == starting:
				p.addReporter(p.endpoint.NewLivePeer(flow.Node, now+startWait)).Await(now)
			default: // It may not have this file yet, or not run at all. The rounds go on until it speaks.
				p.addReporter(p.endpoint.NewLostPeer(flow.Node))
			}
			p.reporterOf[flow.Node].declared = true
		}
	}
}

// Receive takes a report.
func (p *Pricer) Receive(from string, m *wire.Message, now time.Duration) {
	r := p.reporterOf[from]
	if r == nil {
		r = p.addReporter(p.endpoint.NewLostPeer(from))
	}
	wasLive := r.Live()
	news, restarted := r.Accept(m, now)
	if restarted {
		r.counted = 0
		r.leaveAccounts() // It has forgotten its paths, so the links must take it for new.
	}
	if !news {
		return
	}
	r.reported, r.round, r.newestRound = true, m.Round, m.NewestRound
	p.takeClaims(r, m)
	switch {
	case len(m.Demands) == 0: // Its flows have left these links.
		r.Drop()
		p.drop(r)
	case !r.Live():
		r.Retry(p.prices(r), now) // Its answer will make it live.
	default:
		p.pace.request(m.FastRounds)
		if !wasLive || restarted {
			p.Change()
		}
		r.updateAccounts(now)
		if m.Ask {
			r.Send(p.prices(r), now)
		}
	}
}

// takeClaims keeps one demand for each link here that the node may have flows on.
// A node with another version of the file may have them anywhere.
func (p *Pricer) takeClaims(r *reporter, m *wire.Message) {
	anywhere := m.FileDigest != p.catalog.Digest || p.catalog.LearnsPaths(r.Name)
	r.claims = slices.Grow(r.claims[:0], min(len(m.Demands), len(p.links)))
	for _, d := range m.Demands {
		l := p.linkByName[d.Link]
		if l == nil {
			continue
		}
		if account := l.EnsureAccount(r.Name); !l.claimed && (anywhere || account.Declared()) {
			d.Link = l.Name // The message's own copy need not be kept.
			l.claimed, r.claims = true, append(r.claims, claim{d, l, account})
		}
	}
	for i := range r.claims {
		r.claims[i].link.claimed = false
	}
}

// Goodbye stops waiting for a node that is leaving.
func (p *Pricer) Goodbye(from string, m *wire.Message) {
	if r := p.reporterOf[from]; r != nil && r.AcceptGoodbye(m) {
		p.drop(r)
	}
}

// updateAccounts tells the links how much of a node's traffic its report answers for.
func (r *reporter) updateAccounts(now time.Duration) {
	for i := range r.claims {
		c := &r.claims[i]
		c.link.RecordUsage(c.account, model.Rate(c.Allowed), model.Rate(c.Sent), now)
	}
	r.leaveAccounts() // Those that it still answers for are taken up again.
	for i := range r.claims {
		account := r.claims[i].account
		account.MarkReported()
		r.accounts = append(r.accounts, account)
	}
}

func (r *reporter) leaveAccounts() {
	for _, a := range r.accounts {
		a.MarkUnreported()
	}
	r.accounts = r.accounts[:0]
}

func (p *Pricer) drop(r *reporter) {
	r.leaveAccounts()
	p.Change()
}

// AnyDemand reports whether test is true of any live node and link on which it reports.
func (p *Pricer) AnyDemand(test func(node string, link *catalog.Link) bool) bool {
	for _, r := range p.reporters {
		for i := range r.claims {
			if r.Live() && test(r.Name, r.claims[i].link.Link.Link) {
				return true
			}
		}
	}
	return false
}
