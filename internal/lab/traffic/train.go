package traffic

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/lab/testbed"
)

// Train is a number of evenly spaced UDP packets, such as pings or a call. Unlike a
// [Probe] it knows which were lost, and the receiver's kernel times their arrival, so
// that a busy processor does not show in the tail of their delays.
type Train struct {
	From, To *testbed.Host
	Port     uint16
	// Payload is in bytes, and at least 8.
	Payload  int
	Interval time.Duration
}

// trainTimeout is how long after the last packet the missing ones count as lost.
const trainTimeout = time.Second

// Run sends for a while, and gives the one-way delays of the packets that arrived.
func (t Train) Run(while time.Duration) (delays []time.Duration, lost int, err error) {
	receiver, sender, err := udpPair(t.From, t.To, netip.AddrPortFrom(t.To.IPv4, t.Port))
	if err != nil {
		return nil, 0, fmt.Errorf("sending packets from %s to %s: %w", t.From.Name, t.To.Name, err)
	}
	defer func() { err = errors.Join(err, sender.Close(), receiver.Close()) }()
	if err := stampArrivals(receiver); err != nil {
		return nil, 0, err
	}
	count := int(while / t.Interval)
	received := make(chan error, 1)
	go func() {
		var err error
		delays, err = readDelays(receiver, count)
		received <- err
	}()
	began, packet := time.Now(), make([]byte, t.Payload)
	for i := range count {
		time.Sleep(time.Until(began.Add(time.Duration(i) * t.Interval)))
		binary.BigEndian.PutUint64(packet, uint64(time.Now().UnixNano()))
		_, _ = sender.Write(packet) // One that its own host refuses is lost too.
	}
	err = errors.Join(receiver.SetReadDeadline(time.Now().Add(trainTimeout)), <-received)
	return delays, count - len(delays), err
}

func stampArrivals(conn *net.UDPConn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	controlErr := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1) })
	return errors.Join(controlErr, err)
}

// readDelays ends with that many packets, or at the connection's deadline.
func readDelays(conn *net.UDPConn, count int) (delays []time.Duration, err error) {
	const stampSize = 16 // Seconds and nanoseconds, of 64 bits on every machine.
	packet, control := make([]byte, 8), make([]byte, unix.CmsgSpace(stampSize))
	for len(delays) < count {
		_, n, _, _, err := conn.ReadMsgUDPAddrPort(packet, control)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
		if err != nil {
			return nil, err
		}
		if n < len(control) {
			return nil, errors.New("a packet came without its time of arrival")
		}
		stamp := control[unix.CmsgLen(0):]
		arrived := time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:])))
		delays = append(delays, arrived.Sub(time.Unix(0, int64(binary.BigEndian.Uint64(packet)))))
	}
	return delays, nil
}
