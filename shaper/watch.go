package shaper

import (
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"
)

// subscribe opens a socket that hears of changes to interfaces, routes, rules and nexthops.
func subscribe() (int, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return 0, err
	}
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE | unix.RTMGRP_IPV4_RULE |
		1<<(unix.RTNLGRP_IPV6_RULE-1) | 1<<(unix.RTNLGRP_NEXTHOP-1)
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err != nil {
		return 0, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

// Changed reports whether an interface or a route has changed since the last
// call. It does not say how, so notifications that were lost do no harm.
func (s *Shaper) Changed() bool {
	var discard [1]byte
	for n := range 1024 {
		// The read cannot block. An ordinary one would wake Go's monitor thread, at every sample.
		if _, _, errno := unix.RawSyscall(unix.SYS_READ, uintptr(s.events), uintptr(unsafe.Pointer(&discard)), 1); errno != 0 && errno != unix.ENOBUFS {
			return n > 0
		}
	}
	return true
}
