package e2e

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	"github.com/fairway-net/fairway/internal/model"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
)

// A site is a router and four hosts, each with an agent.
const (
	siteHosts  = 4
	siteAgents = siteHosts + 1
	// longestPath is in links. A host has a flow of each length up to it.
	longestPath = 3
)

var clusterHosts = []string{"n0", "n1", "n2"}

// chain is sites in a row. Each router owns the link to the next, and each host
// sends to the next three routers, so a link has up to 24 flows of 12 hosts, and
// every price depends on every other. The NATS servers are on a network of their own.
type chain struct {
	*lab
	nodes []string
	// cluster has the three servers, and leaves one for each site or none.
	cluster, leaves []*process
}

// BenchmarkScale starts two thirds of the flows, and after 8 s swaps half of those for
// the rest, for another 14 s. The safe rates are for all flows, so neither optimum can
// be had without the rounds. One host in four sends TCP, and the others UDP at 1.5 times
// the larger of their optima.
//
//   - s-start, s-change: the time to the first second in both halves of which 95% of
//     the flows are within 5%, after the start and after the swap. If there is none,
//     it is the 8 s or 14 s.
//   - %within, %worst: the flows within 5% in the last 6 s, and the farthest.
//   - %core-agent, MB-agent: the mean processor time and resident memory of an agent.
//   - %core-cluster, %core-leaves: the processor time of those servers together.
//   - %core-traffic: that of the senders and receivers. Where all of these add up to
//     the machine, it sets the pace of the rounds.
//   - msg/s: what agents and leaves publish to the cluster, for observers too.
//
// Costs are at rest, in the last 6 s. Those marked busy are of the second after the swap.
func BenchmarkScale(b *testing.B) {
	for _, size := range []struct {
		name   string
		agents int
		leaves bool
	}{{"10", 10, false}, {"25", 25, false}, {"50", 50, false}, {"50-leaves", 50, true}} {
		b.Run(size.name, func(b *testing.B) {
			f := figures{}
			for seed := uint64(0); b.Loop(); seed++ {
				c := newChain(b, size.agents/siteAgents, size.leaves)
				c.measure(rand.New(rand.NewPCG(seed, 0)), f)
				c.close()
			}
			f.report(b)
		})
	}
}

func router(site int) string { return fmt.Sprint("r", site) }

func siteHost(site, n int) string { return fmt.Sprintf("h%dx%d", site, n) }

func newChain(t testing.TB, sites int, leaves bool) *chain {
	c := &chain{}
	var cables []string
	for _, host := range clusterHosts {
		cables = append(cables, host+"-office")
	}
	for site := range sites {
		cables = append(cables, router(site)+"-office", router(site)+"-"+router(site+1)+":20mbit")
		c.nodes = append(c.nodes, router(site))
		for n := range siteHosts {
			cables, c.nodes = append(cables, siteHost(site, n)+"-"+router(site)), append(c.nodes, siteHost(site, n))
		}
	}
	c.lab = newLab(t, cables...)
	for site := range sites {
		// The way through the office is as short, but not for these flows.
		for to := site + 1; to <= min(site+longestPath, sites); to++ {
			Check(t, c.hosts[router(site)].RouteTo(c.hosts[router(to)], c.hosts[router(site+1)]))
			for n := range siteHosts {
				Check(t, c.hosts[router(to)].RouteTo(c.hosts[siteHost(site, n)], c.hosts[router(to-1)]))
			}
		}
	}
	c.write(fmt.Sprintf("nats: {urls: [%s], token_file: token}\n%s", c.startServers(sites, leaves), chainFile(sites)))
	for group := range slices.Chunk(c.nodes, siteAgents) {
		c.start(group...)
	}
	return c
}

// startServers gives the agents' URLs.
func (c *chain) startServers(sites int, leaves bool) string {
	urls := func(format string) string {
		var all []string
		for _, host := range clusterHosts {
			all = append(all, fmt.Sprintf(`"nats://`+format+`"`, c.hosts[host].IPv4))
		}
		return strings.Join(all, ", ")
	}
	login := fmt.Sprintf("authorization {token: %q}\n", token)
	for _, host := range clusterHosts {
		c.cluster = append(c.cluster, c.natsServer(host, login+fmt.Sprintf(
			"http: 127.0.0.1:8222\ncluster {name: c, port: 6222, routes: [%s]}\nleafnodes {port: 7422, authorization {user: site, password: %q}}",
			urls("%s:6222"), token)))
	}
	if !leaves {
		return urls("%s:4222")
	}
	for site := range sites {
		c.serveSite(router(site), c.nodes[site*siteAgents+1:][:siteHosts]...)
		c.leaves = append(c.leaves, c.natsServer(router(site), login+fmt.Sprintf("leafnodes {remotes: [{urls: [%s]}]}", urls("site:"+token+"@%s:7422"))))
	}
	return nearestServer.String()
}

// chainFile weights a flow by its links, so that long ones are not too slow to measure.
func chainFile(sites int) string {
	links, flows, port := "links:\n", "flows:\n", 5000
	for site := range sites {
		links += fmt.Sprintf("  - {name: l%d, node: %s, interface: to-%s, capacity: 20mbit}\n", site, router(site), router(site+1))
		var path []string
		for to := site + 1; to <= min(site+longestPath, sites); to++ {
			path = append(path, fmt.Sprint("l", to-1))
			for n, weight := range [siteHosts]int{4, 1, 1, 1} {
				port++
				flows += fmt.Sprintf("  - {name: f%d, node: %s, match: {dst: $%s, dst_port: %[1]d}, path: [%[4]s], weight: %d}\n",
					port, siteHost(site, n), router(to), strings.Join(path, ", "), weight*len(path))
			}
		}
	}
	return links + flows
}

func (c *chain) measure(random *rand.Rand, f figures) {
	const swap, busy, quiet, end = 8 * time.Second, 9 * time.Second, 16 * time.Second, 22 * time.Second
	senders := c.senders()
	order, third := random.Perm(len(senders)), len(senders)/3
	s := script{}.then(swap, len(senders), order[:2*third]...).then(end-swap, len(senders), order[third:]...)
	before, after := c.optimumOf(s[0].on), c.optimumOf(s[1].on)
	for i := range senders {
		if i%siteHosts > 0 {
			// Half a second must have enough frames that one more or less does not matter.
			senders[i].UDP = 1.5 * model.Rate(max(before[i], after[i]))
			senders[i].Frame = min(int(cmp.Or(after[i], before[i])*1e6/8/100), traffic.FullFrame)
		}
	}
	time.Sleep(2 * time.Second)
	// Among so many processes the senders would starve, and their ever changing
	// demand would keep the rounds, and so the machine, busy.
	defer testbed.TakePrecedence()()

	marks, bills := []time.Duration{swap - sampleEvery, busy, quiet, end}, []bill{}
	r := c.play(s, senders, func(at time.Duration) {
		if len(bills) < len(marks) && at >= marks[len(bills)] {
			bills = append(bills, c.bill())
		}
	})
	start, _ := r.settled(s[0], before, 500*time.Millisecond, 0.05)
	change, _ := r.settled(s[1], after, 500*time.Millisecond, 0.05)
	off := deviations(r.rates(quiet, end), after)
	hits, _ := slices.BinarySearch(off, 0.05)
	f.add("flows", float64(len(senders)))
	f.add("s-start", start.Seconds())
	f.add("s-change", change.Seconds())
	f.add("%within", 100*float64(hits)/float64(len(off)))
	f.add("%worst", 100*off[len(off)-1])
	bills[1].since(bills[0], "-busy", f)
	bills[3].since(bills[2], "", f)
	kB := 0
	for _, node := range c.nodes {
		kB += c.agents[node].memoryKB(c, "VmRSS")
	}
	f.add("MB-agent", float64(kB)*1024/1e6/float64(len(c.nodes)))
}

// bill is what had been spent by some time.
type bill struct {
	at time.Time
	// agent is the mean of them all.
	agent, cluster, leaves, traffic time.Duration
	messages                        int64
}

func (c *chain) bill() bill {
	var own unix.Timespec
	Check(c, unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &own))
	b := bill{at: time.Now(), traffic: time.Duration(own.Nano())}
	for _, agent := range c.agents {
		b.agent += agent.processorTime(c) / time.Duration(len(c.agents))
	}
	for _, leaf := range c.leaves {
		b.leaves += leaf.processorTime(c)
	}
	for i, host := range clusterHosts {
		b.cluster += c.cluster[i].processorTime(c)
		// The servers' own totals would count a message again on a route between two.
		var clients server.Connz
		var leaves server.Leafz
		Check(c, json.Unmarshal(c.monitor(host, "connz"), &clients))
		Check(c, json.Unmarshal(c.monitor(host, "leafz"), &leaves))
		for _, client := range clients.Conns {
			b.messages += client.InMsgs
		}
		for _, leaf := range leaves.Leafs {
			b.messages += leaf.InMsgs
		}
	}
	return b
}

func (b bill) since(earlier bill, suffix string, f figures) {
	seconds := b.at.Sub(earlier.at).Seconds()
	f.add("%core-agent"+suffix, 100*(b.agent-earlier.agent).Seconds()/seconds)
	f.add("%core-cluster"+suffix, 100*(b.cluster-earlier.cluster).Seconds()/seconds)
	f.add("%core-leaves"+suffix, 100*(b.leaves-earlier.leaves).Seconds()/seconds)
	f.add("%core-traffic"+suffix, 100*(b.traffic-earlier.traffic).Seconds()/seconds)
	f.add("msg/s"+suffix, float64(b.messages-earlier.messages)/seconds)
}

// monitor reads a page of a server's monitoring port.
func (c *chain) monitor(host, page string) []byte {
	dial := func(_ context.Context, kind, address string) (net.Conn, error) {
		return c.hosts[host].Dial(kind, address)
	}
	client := http.Client{Timeout: 20 * time.Second, Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}
	response, err := client.Get("http://127.0.0.1:8222/" + page)
	Check(c, err)
	body, err := io.ReadAll(response.Body)
	Check(c, errors.Join(err, response.Body.Close()))
	return body
}
