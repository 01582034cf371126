package e2e

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// webFile has one link, at r1. SERVER sends every flow, and CLIENT receives it.
const webFile = `
nats: {urls: ["nats://$r1:4222"], server: r1, token_file: token}
links:
  - {name: line, node: r1, interface: to-d, capacity: 50mbit SCHEDULE}
flows:
  - {name: web, node: SERVER, match: {dst: $CLIENT, src_port: 80}, path: [line], weight: 9}
  - {name: bulk, node: SERVER, match: {dst: $CLIENT, dst_port: 5201}, path: [line]}
`

// webLink is the other labs' kind of link, with a buffer of 50 ms and a burst of 5 ms, which
// makes up for late timers. The peak rate keeps a small reply from crossing within that
// burst in no time, as it could on no wire.
const webLink = "tc qdisc add dev to-d root handle 1: tbf rate 50mbit limit 312500 burst 31250 peakrate 60mbit mtu 3100"

const callFlow = "  - {name: call, node: SERVER, match: {dst: $CLIENT, dst_port: 5004}, path: [line], min: 1mbit}\n"

const (
	webCapacity = 50 * network.Mbit
	// webWarmUp lets the agents meet, the bulk flow leave its slow start, and the client connect.
	webWarmUp = 3 * time.Second
	// webTimeout is several times the slowest reply without shaping.
	webTimeout = 20 * time.Second
	// smallObject is the size under which requests are so many that only the contenders of
	// one topology can run together.
	smallObject = 100e3
	// webQueue is each HTB class's, in time at the link's rate. It is about tc's default of
	// 1,000 packets. Shorter ones made replies slower, and a longer one no faster.
	webQueue = 250 * time.Millisecond
)

// sharing is a way to share the web server's link.
type sharing struct {
	name string
	// own puts the senders on the link's node, and not one hop before it.
	own                   bool
	htb, agents, schedule bool
}

var sharings = []sharing{
	{name: "none"},
	{name: "htb", htb: true},
	{name: "counted", agents: true},
	{name: "scheduled", agents: true, schedule: true},
	{name: "own-none", own: true},
	{name: "own-htb", own: true, htb: true},
	{name: "own", own: true, agents: true},
}

// beside names another way to share, with the senders in the same place.
func (s sharing) beside(name string) string {
	if s.own {
		return "own-" + name
	}
	return name
}

func scheduleKey(schedule bool) string {
	if schedule {
		return ", schedule: true"
	}
	return ""
}

// webTraffic is what crosses the link.
type webTraffic struct {
	far bool
	// sizes are the objects', in bytes. Each makes an equal part of the load.
	sizes []int
	// load is the share of the link that random requests ask for. If it is 0, one request
	// follows the other after a pause.
	load              float64
	pause             time.Duration
	bulk, pings, call bool
	while             time.Duration
}

// webLab is nginx, its link and its client.
type webLab struct {
	*lab
	webTraffic
	server, client *testbed.Host
}

func (t webTraffic) entrant(s sharing) entrant {
	return entrant{name: s.name, late: s.own && slices.Min(t.sizes) < smallObject, setUp: func(b *testing.B, seed uint64) (*lab, func() (outcome, error)) {
		w := newWebLab(b, t, s)
		return w.lab, func() (outcome, error) { return w.measure(seed) }
	}}
}

// newWebLab lays the far cable before the link, or beyond it if the senders are on its node.
func newWebLab(b testing.TB, t webTraffic, s sharing) *webLab {
	cables, server, client, gateway := []string{"r1-d"}, "s", "d", "r1"
	switch {
	case s.own && t.far:
		cables, server, client, gateway = append(cables, "d~c"), "r1", "c", "d"
	case s.own:
		server, gateway = "r1", "d"
	case t.far:
		cables = append(cables, "s~r1")
	default:
		cables = append(cables, "s-r1")
	}
	l := newLab(b, cables...)
	Check(b, l.bed.OffloadFarCables())
	l.run("r1", webLink)
	file := webFile
	if t.call {
		file += callFlow
	}
	l.write(strings.NewReplacer("SERVER", server, "CLIENT", client, " SCHEDULE", scheduleKey(s.schedule)).Replace(file))
	// nginx cannot choose its congestion control, and a namespace's default may not be free to.
	l.run(server, fmt.Sprintf("ip route replace $%s via $%s dev to-%[2]s onlink congctl cubic", client, gateway))
	l.startNginx(server, t.sizes)
	switch {
	case s.htb:
		l.borrowAtLinks(webQueue)
	case s.agents && s.own:
		l.start("r1")
	case s.agents:
		l.start("r1", server)
	}
	return &webLab{l, t, l.hosts[server], l.hosts[client]}
}

// nginxFile sends as Debian's own configuration does. It has one process, which
// touches nothing outside its folder.
const nginxFile = `
daemon off;
master_process off;
pid nginx.pid;
events { worker_connections 4096; }
http {
	sendfile on;
	tcp_nopush on;
	access_log off;
	client_body_temp_path temp;
	fastcgi_temp_path temp;
	proxy_temp_path temp;
	scgi_temp_path temp;
	uwsgi_temp_path temp;
	server { listen 80; root .; }
}
`

// startNginx serves an object of each size in bytes, under that number.
func (l *lab) startNginx(host string, sizes []int) {
	folder := l.TempDir()
	Check(l, os.WriteFile(filepath.Join(folder, "nginx.conf"), []byte(nginxFile), 0o600))
	for _, size := range sizes {
		Check(l, os.WriteFile(filepath.Join(folder, strconv.Itoa(size)), make([]byte, size), 0o600))
	}
	nginx := l.spawn(host, "nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr")
	Eventually(l, func() error {
		conn, err := l.hosts[host].Dial("tcp", l.expand("$"+host+":80"))
		if err != nil {
			return fmt.Errorf("%w; nginx says: %s", err, nginx)
		}
		return conn.Close()
	})
}

// dial has a request's patience, where a host's own gives up before a lost SYN is sent again.
func (w *webLab) dial(kind, address string) (conn net.Conn, err error) {
	err = w.client.Do(func() error {
		conn, err = net.DialTimeout(kind, address, webTimeout)
		return err
	})
	return conn, err
}

// measure sends the traffic, and has figures for what follows the warm-up.
func (w *webLab) measure(seed uint64) (outcome, error) {
	var bulk *traffic.Stream
	if w.bulk {
		var err error
		bulk, err = traffic.Start(w.Context(), traffic.Spec{From: w.server, To: w.client, Port: 5201, Congestion: "cubic"})
		if err != nil {
			return outcome{}, err
		}
		defer bulk.Stop()
	}

	from := time.Now().Add(webWarmUp)
	var (
		running     sync.WaitGroup
		clients     = make([]*traffic.Client, len(w.sizes))
		replies     = make([][]traffic.Reply, len(w.sizes))
		failures    = make([]error, len(w.sizes))
		pings, call delays
	)
	for i, size := range w.sizes {
		clients[i] = traffic.NewClient(w.dial, fmt.Sprintf("http://%s/%d", w.server.IPv4, size), size, webTimeout)
		defer clients[i].Close()
		running.Go(func() {
			replies[i], failures[i] = w.request(clients[i], size, rand.New(rand.NewPCG(seed, uint64(i))), from)
		})
	}
	delivered := func() (bits float64) {
		for _, c := range clients {
			bits += c.Delivered()
		}
		return bits
	}
	time.Sleep(time.Until(from))
	if w.pings {
		running.Go(func() {
			pings.measure(traffic.Train{From: w.hosts["r1"], To: w.hosts["d"], Port: 7, Payload: 56, Interval: 5 * time.Millisecond}, w.while)
		})
	}
	if w.call {
		running.Go(func() { // G.711 in RTP.
			call.measure(traffic.Train{From: w.server, To: w.client, Port: 5004, Payload: 172, Interval: 20 * time.Millisecond}, w.while)
		})
	}
	before, fetched := traffic.SnapArrivals(bulk), delivered()
	time.Sleep(w.while)
	after := traffic.SnapArrivals(bulk)
	bulkRate, webRate := after.Since(before)[0], network.Rate((delivered()-fetched)/after.At.Sub(before.At).Seconds())
	running.Wait()

	o := outcome{
		figures: map[string]float64{"%use": 100 * float64((bulkRate+webRate)/webCapacity)},
		details: []string{fmt.Sprintf("web %v, bulk %v", webRate, bulkRate)},
	}
	err := errors.Join(append(failures, o.addReplies(slices.Concat(replies...), from))...)
	if err != nil {
		return o, err
	}
	if w.pings {
		err = o.addDelays("ping", pings, 0)
	}
	if w.call {
		err = errors.Join(err, o.addDelays("call", call, w.cable()))
	}
	return o, err
}

func (t webTraffic) cable() time.Duration {
	if t.far {
		return farCable
	}
	return 0
}

// request keeps the client busy from now, through the warm-up that ends at from, to the end.
func (w *webLab) request(client *traffic.Client, size int, random *rand.Rand, from time.Time) ([]traffic.Reply, error) {
	if w.load == 0 {
		return client.ClosedLoop(w.Context(), w.pause, from.Add(w.while)), nil
	}
	perSecond := w.load * float64(webCapacity) / float64(len(w.sizes)) / traffic.FrameBits(size)
	during := func(while time.Duration) []time.Duration {
		return traffic.Arrivals(random, int(math.Round(perSecond*while.Seconds())), while)
	}
	arrivals := during(webWarmUp)
	for i := range arrivals {
		arrivals[i] -= webWarmUp
	}
	return client.OpenLoop(w.Context(), from, append(arrivals, during(w.while)...))
}

// addReplies leaves out those that arrived before from.
func (o *outcome) addReplies(replies []traffic.Reply, from time.Time) error {
	var times []time.Duration
	var slowest traffic.Reply
	var sum time.Duration
	o.figures["failed"] = 0
	for _, r := range replies {
		if r.Arrival.Before(from) {
			continue
		}
		times, sum = append(times, r.Took), sum+r.Took
		if r.Took > slowest.Took {
			slowest = r
		}
		if r.Err != nil {
			o.figures["failed"]++
			o.details = append(o.details, fmt.Sprintf("the request at %.3f s: %v", r.Arrival.Sub(from).Seconds(), r.Err))
		}
	}
	if len(times) == 0 {
		return errors.New("no request arrived while it was measured")
	}
	o.figures["requests"], o.figures["ms-mean"] = float64(len(times)), 1000*sum.Seconds()/float64(len(times))
	o.addTimes("", times)
	o.details = append(o.details, fmt.Sprintf("the slowest arrived at %.3f s", slowest.Arrival.Sub(from).Seconds()))
	return nil
}

// delays is what became of a train of packets.
type delays struct {
	times []time.Duration
	lost  int
	err   error
}

func (d *delays) measure(train traffic.Train, while time.Duration) {
	d.times, d.lost, d.err = train.Run(while)
}

func (o *outcome) addDelays(kind string, d delays, cable time.Duration) error {
	if d.err != nil {
		return d.err
	}
	if len(d.times) == 0 {
		return fmt.Errorf("none of %d %s packets arrived", d.lost, kind)
	}
	for i := range d.times {
		d.times[i] -= cable
	}
	o.addTimes(kind+"-", d.times)
	o.figures["%"+kind+"-lost"] = 100 * float64(d.lost) / float64(d.lost+len(d.times))
	return nil
}
