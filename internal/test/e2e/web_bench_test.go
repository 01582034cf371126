package e2e

import (
	"fmt"
	"testing"
	"time"
)

// objects are measured for longer the rarer they are.
var objects = []struct {
	name  string
	sizes []int
	while time.Duration
}{
	{"10KB", []int{10e3}, 6 * time.Second},
	{"200KB", []int{200e3}, 16 * time.Second},
	{"2MB", []int{2e6}, 30 * time.Second},
	{"mixed", []int{10e3, 200e3, 2e6}, 12 * time.Second},
}

// webLoads are in percent of the link.
var webLoads = []int{10, 40}

var againstHTB = []comparison{{"x/htb-median", "ms-median", 1}, {"x/htb-p99", "ms-p99", 1}, {"%htb-use", "%use", 100}}

// besideHTB has every way to share the link, each against the HTB of its own topology.
func (t webTraffic) besideHTB() (h heat) {
	for _, s := range sharings {
		e := t.entrant(s)
		if !s.htb {
			e.baseline = s.beside("htb")
		}
		h = append(h, e)
	}
	return h
}

// BenchmarkWeb has nginx answer requests for one object, or for all three, at weight 9, beside a bulk flow
// at weight 1 on 50 Mbit/s. Both use cubic, with offloads on. Requests arrive as a Poisson
// process with as many events as make up the load, the same for every contender, whether or
// not earlier ones are answered. Connections are kept, and one is added when all are busy.
//
// The senders are one hop before the link under none (no shaping), htb (borrowing, at the
// link), counted and scheduled (Fairway, without and with `schedule: true`). They are on the
// link's node under own-none, own-htb and own (Fairway). Far adds 20 ms each way.
//
//   - ms-median, ms-p99: from a request's arrival to its reply's last byte, by nearest rank.
//     With fewer than 100 requests, the 99th percentile is just the slowest.
//   - ms-mean: their mean. Far replies take whole round trips, so it is steadier than the median.
//   - requests: those that arrived after 3 s of warm-up. Only they count.
//   - failed: those of them without a whole reply after 20 s. Each counts as 20 s.
//   - %use: what both flows delivered after the warm-up, with headers, against the capacity.
//   - x/htb-median, x/htb-p99, %htb-use: those figures against the HTB's that ran at the
//     same time, with its senders in the same place.
//   - %machine: see [heat].
func BenchmarkWeb(b *testing.B) {
	for _, distance := range distances {
		for _, object := range objects {
			for _, load := range webLoads {
				b.Run(fmt.Sprintf("%s/%s/%d%%", distance.name, object.name, load), func(b *testing.B) {
					t := webTraffic{far: distance.far, sizes: object.sizes, load: float64(load) / 100, bulk: true, while: measuring(object.while)}
					t.besideHTB().run(b, againstHTB...)
				})
			}
		}
	}
}

// BenchmarkIdleLink is [BenchmarkWeb] while the bulk flow sends nothing. x/none-median and
// x/none-p99 are against no shaping, at the same load and with the senders in the same place.
func BenchmarkIdleLink(b *testing.B) {
	for _, distance := range distances {
		for _, object := range objects {
			b.Run(distance.name+"/"+object.name, func(b *testing.B) {
				var h heat // The links are mostly idle, so one heat has room for both loads.
				for _, load := range webLoads {
					t := webTraffic{far: distance.far, sizes: object.sizes, load: float64(load) / 100, while: measuring(object.while)}
					for _, s := range sharings {
						if s.htb {
							continue
						}
						e := t.entrant(s)
						e.name = fmt.Sprintf("%d%%/%s", load, s.name)
						if s.agents {
							e.baseline = fmt.Sprintf("%d%%/%s", load, s.beside("none"))
						}
						h = append(h, e)
					}
				}
				h.run(b, comparison{"x/none-median", "ms-median", 1}, comparison{"x/none-p99", "ms-p99", 1})
			})
		}
	}
}

// BenchmarkBursts has the link, bulk flow, contenders and figures of [BenchmarkWeb].
//
// Under video, the client fetches 300 KB, pauses for 100 ms, and fetches again. Pings are
// small UDP packets of no flow, 200 a second, that cross the link alone.
//
// Under call, 200 KB objects arrive at 40% load. The call is a flow with a `min` of 1 Mbit/s
// that sends 172 bytes every 20 ms, from the server to the client. HTB serves it first.
//
//   - ms-ping-median, ms-ping-p99, ms-call-median, ms-call-p99: the one-way delay of the
//     packets that arrived, until the receiver's kernel had them, less the far cable's.
//   - %ping-lost, %call-lost: the others.
func BenchmarkBursts(b *testing.B) {
	const while = 15 * time.Second
	for _, distance := range distances {
		b.Run(distance.name+"/video", func(b *testing.B) {
			t := webTraffic{far: distance.far, sizes: []int{300e3}, pause: 100 * time.Millisecond, bulk: true, pings: true, while: measuring(while)}
			t.besideHTB().run(b, againstHTB...)
		})
		b.Run(distance.name+"/call", func(b *testing.B) {
			t := webTraffic{far: distance.far, sizes: []int{200e3}, load: 0.4, bulk: true, call: true, while: measuring(while)}
			t.besideHTB().run(b, againstHTB...)
		})
	}
}
