package lab

import (
	"context"
	"net/netip"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	"github.com/fairway-net/fairway/network"
)

// trafficPort is that of the lab's own traffic. It leaves iperf3's to the user.
const trafficPort = 5200

// Sender is how a flow's traffic is made. The zero value is TCP that sends all it can.
type Sender struct {
	// UDP, if not 0, is the rate of a sender that ignores loss.
	UDP network.Rate
	// frame is the size of its frames in bytes, or 0 for full ones.
	frame int
}

// Traffic is a way to choose the senders.
type Traffic string

// The choices of traffic. Auto is TCP for flows that are fast enough for it.
const (
	Auto Traffic = "auto"
	TCP  Traffic = "tcp"
	UDP  Traffic = "udp"
	None Traffic = "none"
)

// SlowestTCP is the rate below which one retransmission holds up enough of a window's
// data to spoil its measurement.
const SlowestTCP = 3 * network.Mbit

// senders all want more than their optimum, so that only the agents hold them there.
func (p *Plan) senders(choice Traffic) []Sender {
	const (
		// A window then has enough frames that one more or less does not matter.
		framesPerSecond = 25
		// A slow bucket starts with seconds of tokens, which this spends quickly.
		extra = 32 * network.Kbit
	)
	senders := make([]Sender, len(p.optimum))
	for i, rate := range p.optimum {
		if choice == TCP || choice == Auto && rate >= SlowestTCP {
			continue
		}
		if p.pricedOut(i) {
			rate = trickle
		}
		frame := min(max(int(rate/8/framesPerSecond), traffic.SmallestFrame), traffic.FullFrame)
		senders[i] = Sender{UDP: 1.5*rate + extra, frame: frame}
	}
	return senders
}

// StartTraffic takes a sender for each flow.
func (l *Lab) StartTraffic(ctx context.Context, senders []Sender) error {
	// UDP starts last: under its flood, a handshake can take seconds.
	for _, udp := range []bool{false, true} {
		for i, sender := range senders {
			if (sender.UDP > 0) != udp {
				continue
			}
			if err := l.StartFlow(ctx, i, sender); err != nil {
				return err
			}
		}
	}
	return nil
}

// StartFlow starts the traffic of a flow that is off.
func (l *Lab) StartFlow(ctx context.Context, flow int, sender Sender) (err error) {
	l.streams[flow], err = traffic.Start(ctx, traffic.Spec{
		From: l.host[l.File.Flows[flow].Node], To: l.host[l.receivers[flow]], Address: flowAddress(flow), Port: trafficPort,
		UDP: sender.UDP, Frame: sender.frame, Congestion: "cubic",
	})
	return err
}

// StopFlow does nothing to a flow that is off.
func (l *Lab) StopFlow(flow int) {
	if l.streams[flow] != nil {
		l.streams[flow].Stop()
		l.streams[flow] = nil
	}
}

// StopTraffic turns every flow off.
func (l *Lab) StopTraffic() {
	for flow := range l.streams {
		l.StopFlow(flow)
	}
}

// StartProbe measures the delay of the links on a flow's path, outside its bucket.
func (l *Lab) StartProbe(flow int) (*traffic.Probe, error) {
	return traffic.StartProbeAt(l.host[l.File.Flows[flow].Node], l.host[l.receivers[flow]], netip.AddrPortFrom(bypassAddress(flow), trafficPort))
}
