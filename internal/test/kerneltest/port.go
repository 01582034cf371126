package kerneltest

import (
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"
)

// FreeAddress returns a loopback address and port on which nothing listens, and
// which the kernel gives to no other socket until the test ends.
//
// A port that was merely free a moment ago can go to any connection before the
// test's server binds it. This one is held by a socket that is bound but does not
// listen, which a server that sets SO_REUSEADDR, as Go's do, can share.
func FreeAddress(t testing.TB) string {
	t.Helper()
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	Check(t, err)
	t.Cleanup(func() { Check(t, unix.Close(socket)) })
	loopback := [4]byte{127, 0, 0, 1}
	Check(t, unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1))
	Check(t, unix.Bind(socket, &unix.SockaddrInet4{Addr: loopback}))
	bound, err := unix.Getsockname(socket)
	Check(t, err)
	return netip.AddrPortFrom(netip.AddrFrom4(loopback), uint16(bound.(*unix.SockaddrInet4).Port)).String()
}
