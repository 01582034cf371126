package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
)

// BenchmarkReplace limits what r sends to b in three ways, which take turns: with a plain root
// HTB of one leaf under one parent, and with an agent under `root_qdisc: keep` and `replace`.
// Its devices have one transmit queue, so `replace` is mode htb.
//
//   - %lost: of a blocking UDP sender on r that writes all it can into 50 Mbit/s.
//   - ms: the round trip of a Cubic connection from r there.
//   - Mpps: the smallest frames that r forwards through a limit that is too high to bind.
//   - x-htb and %htb: those last two against the plain HTB's of the same turn.
func BenchmarkReplace(b *testing.B) {
	ways := []string{"htb", "keep", "replace"}
	for _, row := range []struct {
		name, rate, unit, ratio string
		scale                   float64
		turns                   int
		measure                 func(*lab) float64
	}{
		{"UDP", "50mbit", "%lost", "", 0, 1, (*lab).blockingSenderLoss},
		{"TCP", "50mbit", "ms", "x-htb", 1, 3, (*lab).localRoundTrip},
		{"small frames", "100gbit", "Mpps", "%htb", 100, 7, func(l *lab) float64 { return l.flood(firstFlowPort, traffic.SmallestFrame, 1) / 1e6 }},
	} {
		b.Run("mode htb/"+row.name, func(b *testing.B) {
			l := newLab(b, "a-r", "r-b")
			l.run("a", "ip link set to-r gso_max_segs 1")
			results, ratios := map[string][]float64{}, map[string][]float64{}
			for b.Loop() {
				for range row.turns {
					for _, way := range ways {
						end := l.limitTowardsB(way, row.rate)
						result := row.measure(l)
						end()
						results[way] = append(results[way], result)
						ratios[way] = append(ratios[way], result/results["htb"][len(results[way])-1])
					}
				}
			}
			for _, way := range ways {
				b.ReportMetric(Median(results[way]), row.unit+"/"+way)
				if row.ratio != "" && way != "htb" {
					b.ReportMetric(row.scale*Median(ratios[way]), row.ratio+"/"+way)
				}
			}
		})
	}
}

func (l *lab) limitTowardsB(way, rate string) (end func()) {
	if way == "htb" {
		l.run("r", "tc qdisc add dev to-b root handle 1: htb")
		for _, class := range []string{"1: classid 1:1", "1:1 classid 1:2"} {
			burst := map[string]string{"50mbit": "62500", "100gbit": "125000000"}[rate] // 10 ms, as an agent's.
			l.run("r", fmt.Sprintf("tc class add dev to-b parent %s htb rate %s burst %s cburst %[3]s quantum 1514", class, rate, burst))
		}
		l.run("r", "tc filter add dev to-b parent 1: protocol ip u32 match ip dst $b flowid 1:2")
		return func() { l.run("r", "tc qdisc del dev to-b root") }
	}
	l.write(fmt.Sprintf(`
root_qdisc: %s
headroom: 0%%
links: [{name: out, node: r, interface: to-b, capacity: %s}]
flows: [{name: all, node: r, match: {dst: $b}, path: [out]}]
`, way, rate))
	l.start("r")
	return func() { l.stop("r") }
}

// blockingSenderLoss is in percent.
func (l *lab) blockingSenderLoss() float64 {
	const headers = 14 + 20 + 8
	var conn *net.UDPConn
	Check(l, l.hosts["r"].Do(func() (err error) { conn, err = net.ListenUDP("udp4", nil); return err }))
	defer func() { Check(l, conn.Close()) }()
	arrived := func() float64 {
		link, err := l.hosts["b"].Netlink.LinkByName("to-r")
		Check(l, err)
		return float64(link.Attrs().Statistics.RxBytes / traffic.FullFrame)
	}
	before, sent, data := arrived(), 0.0, make([]byte, traffic.FullFrame-headers)
	for began := time.Now(); time.Since(began) < 3*time.Second; sent++ {
		_, err := conn.WriteToUDPAddrPort(data, netip.AddrPortFrom(l.hosts["b"].IPv4, firstFlowPort))
		Check(l, err)
	}
	time.Sleep(300 * time.Millisecond) // The queue empties.
	return 100 * max(1-(arrived()-before)/sent, 0)
}

// localRoundTrip is in milliseconds.
func (l *lab) localRoundTrip() float64 {
	s := l.tcp("r", "b", firstFlowPort)
	defer s.Stop()
	time.Sleep(time.Second)
	var samples []float64
	for range 40 {
		time.Sleep(50 * time.Millisecond)
		samples = append(samples, 1e3*s.RoundTrip().Seconds())
	}
	return Median(samples)
}
