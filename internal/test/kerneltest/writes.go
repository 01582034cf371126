package kerneltest

import (
	"encoding/binary"
	"errors"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/lab/testbed"
)

// Writes counts the changes to traffic control that the kernel has announced.
type Writes struct{ Classes, Qdiscs int }

// WatchTC listens to a host's traffic control, as systemd-networkd does, until the count
// is asked for.
func WatchTC(t testing.TB, h *testbed.Host) (count func() Writes) {
	t.Helper()
	var fd int
	Check(t, h.Do(func() (err error) {
		fd, err = unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
		return err
	}))
	t.Cleanup(func() { Check(t, unix.Close(fd)) })
	Check(t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 1000<<20))
	Check(t, unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_TC}))
	return func() (w Writes) {
		t.Helper()
		Check(t, unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_DROP_MEMBERSHIP, unix.RTNLGRP_TC))
		header := make([]byte, unix.SizeofNlMsghdr)
		for {
			_, err := unix.Read(fd, header)
			if errors.Is(err, unix.EAGAIN) {
				return w
			}
			Check(t, err)
			switch binary.NativeEndian.Uint16(header[4:]) {
			case unix.RTM_NEWTCLASS, unix.RTM_DELTCLASS:
				w.Classes++
			case unix.RTM_NEWQDISC, unix.RTM_DELQDISC:
				w.Qdiscs++
			}
		}
	}
}
