package traffic

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/fairway-net/fairway/internal/lab/testbed"
)

const probeInterval = 10 * time.Millisecond

// Probe measures the one-way delay between two hosts, which share a clock, with
// a hundred small UDP packets a second.
type Probe struct {
	epoch            time.Time
	sender, receiver *net.UDPConn
	running          sync.WaitGroup

	mu     sync.Mutex
	delays []time.Duration
}

// StartProbe sends probes until Stop.
func StartProbe(from, to *testbed.Host, port uint16) (*Probe, error) {
	return StartProbeAt(from, to, netip.AddrPortFrom(to.IPv4, port))
}

// StartProbeAt is [StartProbe] for any address that the receiver has.
func StartProbeAt(from, to *testbed.Host, address netip.AddrPort) (*Probe, error) {
	receiver, sender, err := udpPair(from, to, address)
	if err != nil {
		return nil, fmt.Errorf("starting delay probes from %s to %s: %w", from.Name, to.Name, err)
	}
	p := &Probe{epoch: time.Now(), sender: sender, receiver: receiver}
	p.running.Go(p.send)
	p.running.Go(p.receive)
	return p, nil
}

func (p *Probe) send() {
	for packet := make([]byte, 8); ; time.Sleep(probeInterval) {
		binary.BigEndian.PutUint64(packet, uint64(time.Since(p.epoch)))
		if _, err := p.sender.Write(packet); errors.Is(err, net.ErrClosed) {
			return
		}
	}
}

func (p *Probe) receive() {
	for packet := make([]byte, 8); ; {
		if _, err := p.receiver.Read(packet); err != nil {
			return
		}
		delay := time.Since(p.epoch) - time.Duration(binary.BigEndian.Uint64(packet))
		p.mu.Lock()
		p.delays = append(p.delays, delay)
		p.mu.Unlock()
	}
}

// Delay sums up the probes that arrived in some period.
type Delay struct {
	Samples     int
	Median, P95 time.Duration
}

// Take sums up the probes since the last call.
func (p *Probe) Take() Delay {
	p.mu.Lock()
	delays := p.delays
	p.delays = nil
	p.mu.Unlock()
	if len(delays) == 0 {
		return Delay{}
	}
	slices.Sort(delays)
	return Delay{Samples: len(delays), Median: delays[len(delays)/2], P95: delays[len(delays)*95/100]}
}

// Stop ends the probes.
func (p *Probe) Stop() {
	_, _ = p.sender.Close(), p.receiver.Close()
	p.running.Wait()
}
