package testbed

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// ConnectFar joins two hosts with tun devices, between which this process
// carries packets with a delay each way. It needs no netem in the kernel. Frames
// on these interfaces have no Ethernet header.
func ConnectFar(a, b *Host, delay time.Duration) error {
	near, nearErr := a.openTunnel(b)
	far, farErr := b.openTunnel(a)
	if err := errors.Join(nearErr, farErr); err != nil {
		return fmt.Errorf("connecting %s to %s: %w", a.Name, b.Name, err)
	}
	go carry(near, far, delay)
	go carry(far, near, delay)
	return nil
}

// OffloadFarCables has the cables of [ConnectFar] carry offloaded TCP packets whole, as
// veth pairs do. That takes a fraction of the processor's time.
func (t *Testbed) OffloadFarCables() error {
	for _, h := range t.hosts {
		for _, tunnel := range h.tunnels {
			raw, err := tunnel.SyscallConn()
			if err != nil {
				return err
			}
			controlErr := raw.Control(func(fd uintptr) {
				err = unix.IoctlSetInt(int(fd), unix.TUNSETOFFLOAD, unix.TUN_F_CSUM|unix.TUN_F_TSO4|unix.TUN_F_TSO6)
			})
			if err := errors.Join(controlErr, err); err != nil {
				return fmt.Errorf("turning on the offloads of %s on %s: %w", tunnel.Name(), h.Name, err)
			}
		}
	}
	return nil
}

func (h *Host) openTunnel(to *Host) (tunnel *os.File, err error) {
	err = h.Do(func() error {
		request, err := unix.NewIfreq(Towards(to))
		if err != nil {
			return err
		}
		// The header that describes a packet's offloads is carried along with it.
		request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI | unix.IFF_VNET_HDR)
		fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
		if err != nil {
			return fmt.Errorf("opening /dev/net/tun: %w", err)
		}
		if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
			return errors.Join(err, unix.Close(fd))
		}
		tunnel = os.NewFile(uintptr(fd), Towards(to))
		return nil
	})
	if err != nil {
		return nil, err
	}
	h.tunnels = append(h.tunnels, tunnel)
	return tunnel, h.Adopt(Towards(to), to)
}

// carry runs until from is closed.
func carry(from, to *os.File, delay time.Duration) {
	type packet struct {
		due  time.Time
		data []byte
	}
	inFlight := make(chan packet, 8192)
	defer close(inFlight)
	go func() {
		for p := range inFlight {
			time.Sleep(time.Until(p.due))
			_, _ = to.Write(p.data) // A link that is down loses packets.
		}
	}()
	for buffer := make([]byte, 128<<10); ; {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		inFlight <- packet{time.Now().Add(delay), slices.Clone(buffer[:n])}
	}
}
