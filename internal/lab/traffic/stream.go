// Package traffic sends and measures real traffic between a testbed's hosts.
package traffic

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/lab/testbed"
	"github.com/fairway-net/fairway/network"
)

// Header sizes in bytes. Linux puts timestamps in every TCP segment.
const (
	ethernetHeader = 14
	ipv4Header     = 20
	ipv6Header     = 40
	tcpHeader      = 32
	udpHeader      = 8
	mtu            = 1500
)

// Spec describes a stream.
type Spec struct {
	From, To *testbed.Host
	Port     uint16
	IPv6     bool
	// UDP is the rate of a UDP stream that ignores loss. If it is 0, the stream
	// is TCP and sends all that it can.
	UDP network.Rate
	// Congestion is TCP's congestion control. Empty means the machine's default.
	Congestion string
	// Address, if valid, is the receiver's in place of To's own.
	Address netip.Addr
	// Frame is the size of a UDP stream's frames, from [SmallestFrame] to
	// [FullFrame]. If it is 0, they are full.
	Frame int
}

// Frame sizes in bytes, from the Ethernet header on.
const (
	SmallestFrame = 64
	FullFrame     = mtu + ethernetHeader
)

func (s Spec) frame() int {
	if s.UDP > 0 && s.Frame > 0 {
		return s.Frame
	}
	return FullFrame
}

func (s Spec) address() netip.AddrPort {
	if s.Address.IsValid() {
		return netip.AddrPortFrom(s.Address, s.Port)
	}
	if s.IPv6 {
		return netip.AddrPortFrom(s.To.IPv6, s.Port)
	}
	return netip.AddrPortFrom(s.To.IPv4, s.Port)
}

// payload is how much of a frame the application sees.
func (s Spec) payload() int {
	size := s.frame() - ethernetHeader - ipv4Header
	if s.IPv6 {
		size = s.frame() - ethernetHeader - ipv6Header
	}
	if s.UDP > 0 {
		return size - udpHeader
	}
	return size - tcpHeader
}

// Stream is a sender and its receiver.
type Stream struct {
	Spec
	received         atomic.Uint64
	sender, receiver net.Conn
	running          sync.WaitGroup
}

// Start connects the two ends and sends until Stop.
func Start(ctx context.Context, spec Spec) (*Stream, error) {
	s := &Stream{Spec: spec}
	connect, send := s.connectTCP, s.sendTCP
	if spec.UDP > 0 {
		connect, send = s.connectUDP, s.sendUDP
	}
	if err := connect(ctx); err != nil {
		s.Stop()
		return nil, fmt.Errorf("starting traffic from %s to %s: %w", spec.From.Name, spec.To.Name, err)
	}
	s.running.Go(send)
	s.running.Go(s.receive)
	return s, nil
}

// Stop ends the stream at once, and discards what it has not sent.
func (s *Stream) Stop() {
	for _, conn := range []net.Conn{s.sender, s.receiver} {
		if tcp, ok := conn.(*net.TCPConn); ok {
			_ = tcp.SetLinger(0)
		}
		if conn != nil {
			_ = conn.Close()
		}
	}
	s.running.Wait()
}

// Delivered is the bits that the receiving application has read, with the
// headers of the frames that carried them.
func (s *Stream) Delivered() float64 {
	return float64(s.received.Load()) * 8 * float64(s.frame()) / float64(s.payload())
}

// arrived is Delivered with the segments that wait at the receiver, behind a lost one or
// for the application. It is 0 for TCP once the stream has stopped.
func (s *Stream) arrived() float64 {
	if s.UDP > 0 {
		return s.Delivered()
	}
	// The sender counts each segment once, when it is acknowledged in any way. With
	// data always waiting, segments are full.
	return float64(s.tcpInfo().Delivered) * 8 * FullFrame
}

// RoundTrip is TCP's smoothed estimate, which includes the wait in any queue of
// the sender's own host. It is 0 for UDP, and once the stream has stopped.
func (s *Stream) RoundTrip() time.Duration { return time.Duration(s.tcpInfo().Rtt) * time.Microsecond }

// tcpInfo is the sender's, and zero if it has none.
func (s *Stream) tcpInfo() (info unix.TCPInfo) {
	tcp, ok := s.sender.(*net.TCPConn)
	if !ok {
		return info
	}
	if raw, err := tcp.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			if current, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
				info = *current
			}
		})
	}
	return info
}

func (s *Stream) connectTCP(ctx context.Context) error {
	var listener net.Listener
	err := s.To.Do(func() (err error) {
		listener, err = new(net.ListenConfig).Listen(ctx, "tcp", s.address().String())
		return err
	})
	if err != nil {
		return err
	}
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	dialer := net.Dialer{Timeout: 20 * time.Second, Control: s.setCongestion}
	err = s.From.Do(func() (err error) {
		s.sender, err = dialer.DialContext(ctx, "tcp", s.address().String())
		return err
	})
	if err != nil {
		return err
	}
	// The handshake's last packet may be lost; data makes up for it.
	if _, err := s.sender.Write([]byte{0}); err != nil {
		return err
	}
	s.receiver, err = listener.Accept()
	return err
}

func (s *Stream) setCongestion(_, _ string, conn syscall.RawConn) (err error) {
	if s.Congestion == "" {
		return nil
	}
	controlErr := conn.Control(func(fd uintptr) {
		if err = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, s.Congestion); err != nil {
			err = fmt.Errorf("choosing congestion control %s (module tcp_%[1]s): %w", s.Congestion, err)
		}
	})
	return errors.Join(controlErr, err)
}

func (s *Stream) sendTCP() {
	for data := make([]byte, 128<<10); ; {
		if _, err := s.sender.Write(data); err != nil {
			return
		}
	}
}

func (s *Stream) connectUDP(context.Context) (err error) {
	receiver, sender, err := udpPair(s.From, s.To, s.address())
	if err == nil {
		s.receiver, s.sender = receiver, sender
	}
	return err
}

func udpPair(from, to *testbed.Host, address netip.AddrPort) (receiver, sender *net.UDPConn, err error) {
	err = to.Do(func() (err error) {
		receiver, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(address))
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	// A receiver that is scheduled late must not look like a lossy network.
	if raw, err := receiver.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 8<<20) })
	}
	err = from.Do(func() (err error) {
		sender, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(address))
		return err
	})
	if err != nil {
		return nil, nil, errors.Join(err, receiver.Close())
	}
	return receiver, sender, nil
}

func (s *Stream) sendUDP() {
	data := make([]byte, s.payload())
	gap := time.Duration(8 * float64(s.frame()) / float64(s.UDP) * float64(time.Second))
	for next := time.Now(); ; next = next.Add(gap) {
		if wait := time.Until(next); wait > 0 {
			time.Sleep(max(wait, time.Millisecond))
		} else if wait < -100*time.Millisecond {
			next = time.Now() // Do not make up for a long stall with a flood.
		}
		if _, err := s.sender.Write(data); errors.Is(err, net.ErrClosed) {
			return
		}
	}
}

func (s *Stream) receive() {
	for data := make([]byte, 256<<10); ; {
		n, err := s.receiver.Read(data)
		s.received.Add(uint64(n))
		if err != nil {
			return
		}
	}
}

// Snapshot is how much some streams had delivered at one time.
type Snapshot struct {
	At   time.Time
	bits []float64
}

// Snap takes a snapshot of what the receivers have read. A nil stream has delivered nothing.
func Snap(streams ...*Stream) Snapshot { return snap(streams, (*Stream).Delivered) }

// SnapArrivals takes one of what has reached the receivers' hosts, and suits short windows.
// A lost segment keeps an application from reading those behind it, which moves a whole
// queue of data from one window to the next while the rate on the wire is even.
func SnapArrivals(streams ...*Stream) Snapshot { return snap(streams, (*Stream).arrived) }

func snap(streams []*Stream, bits func(*Stream) float64) Snapshot {
	s := Snapshot{At: time.Now(), bits: make([]float64, len(streams))}
	for i, stream := range streams {
		if stream != nil {
			s.bits[i] = bits(stream)
		}
	}
	return s
}

// Since gives each stream's delivered rate since an earlier snapshot.
func (s Snapshot) Since(earlier Snapshot) []network.Rate {
	rates := make([]network.Rate, len(s.bits))
	for i := range rates {
		rates[i] = network.Rate((s.bits[i] - earlier.bits[i]) / s.At.Sub(earlier.At).Seconds())
	}
	return rates
}

// Measure gives each stream's delivered rate over the next while.
func Measure(while time.Duration, streams ...*Stream) []network.Rate {
	start := Snap(streams...)
	time.Sleep(while)
	return Snap(streams...).Since(start)
}
