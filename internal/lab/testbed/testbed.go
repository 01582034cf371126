// Package testbed builds networks of hosts and routers in network namespaces.
//
// The namespaces have no names: they exist only while this process, or one that
// it started, holds them. So nothing is left behind, however the process ends.
package testbed

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// Testbed is a set of hosts. The zero value is an empty one.
type Testbed struct {
	hosts []*Host
	files []*os.File
}

// Host is a network namespace that forwards packets. It has the same two
// addresses on every interface.
type Host struct {
	Name       string
	IPv4, IPv6 netip.Addr
	// Netlink works inside the namespace.
	Netlink *netlink.Handle

	namespace  netns.NsHandle
	linkLocal  netip.Addr
	neighbours []*Host
	processes  []*Process
	tunnels    []*os.File
}

// IPv4 is the address of a testbed's host, counting from 0 in the order of AddHost.
func IPv4(host int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, 77, byte((host + 1) >> 8), byte(host + 1)})
}

// AddHost creates a host with nothing but a loopback interface.
func (t *Testbed) AddHost(name string) (*Host, error) {
	n := len(t.hosts) + 1
	high, low := byte(n>>8), byte(n)
	h := &Host{
		Name:      name,
		IPv4:      IPv4(n - 1),
		IPv6:      netip.AddrFrom16([16]byte{0: 0xfd, 1: 0x77, 14: high, 15: low}),
		linkLocal: netip.AddrFrom16([16]byte{0: 0xfe, 1: 0x80, 14: high, 15: low}),
	}
	err := onOwnThread(func() (err error) {
		if h.namespace, err = netns.New(); err != nil {
			return err
		}
		t.hosts = append(t.hosts, h)
		if h.Netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
			return err
		}
		return h.boot()
	})
	if err != nil {
		return nil, fmt.Errorf("creating the network namespace of %s: %w", name, err)
	}
	return h, nil
}

func (h *Host) boot() error {
	for _, setting := range [][2]string{
		{"ipv4/ip_forward", "1"},
		{"ipv4/conf/all/rp_filter", "0"},
		{"ipv4/conf/default/rp_filter", "0"},
		{"ipv4/tcp_no_metrics_save", "1"}, // One run must not teach the next.
		{"ipv6/conf/all/forwarding", "1"},
		{"ipv6/conf/default/addr_gen_mode", "1"},
	} {
		err := os.WriteFile("/proc/sys/net/"+setting[0], []byte(setting[1]), 0)
		if err != nil && !errors.Is(err, os.ErrNotExist) {
			return err
		}
	}
	loopback, err := h.Netlink.LinkByName("lo")
	if err != nil {
		return err
	}
	return h.Netlink.LinkSetUp(loopback)
}

// Path names the host's namespace to other programs, such as nsenter.
func (h *Host) Path() string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), h.namespace) }

// Do calls f inside the host. A socket that f opens stays there; a goroutine
// that it starts does not.
func (h *Host) Do(f func() error) error {
	return onOwnThread(func() error {
		if err := netns.Set(h.namespace); err != nil {
			return fmt.Errorf("entering %s: %w", h.Name, err)
		}
		return f()
	})
}

// Dial connects from inside the host, and gives up after a second.
func (h *Host) Dial(kind, address string) (conn net.Conn, err error) {
	err = h.Do(func() error {
		conn, err = net.DialTimeout(kind, address, time.Second)
		return err
	})
	return conn, err
}

// onOwnThread calls f on a thread whose namespace it may change.
func onOwnThread(f func() error) error {
	result := make(chan error, 1)
	go func() {
		runtime.LockOSThread()
		home, err := netns.Get()
		if err != nil {
			result <- err
			return
		}
		err = f()
		// A thread that cannot go home stays locked, and ends with the goroutine.
		if netns.Set(home) == nil {
			runtime.UnlockOSThread()
		}
		result <- errors.Join(err, home.Close())
	}()
	return <-result
}

// File gives the path of a file with the given content that the testbed's
// processes can read. It is in memory, and lasts no longer than the namespaces.
func (t *Testbed) File(content string) (string, error) {
	fd, err := unix.MemfdCreate("testbed", unix.MFD_CLOEXEC)
	if err != nil {
		return "", fmt.Errorf("creating a file in memory: %w", err)
	}
	file := os.NewFile(uintptr(fd), fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), fd))
	t.files = append(t.files, file)
	_, err = file.WriteString(content)
	return file.Name(), err
}

// Close kills the processes that are still running and releases the namespaces.
func (t *Testbed) Close() error {
	var err error
	for _, h := range t.hosts {
		for _, p := range h.processes {
			p.Kill()
		}
		for _, tunnel := range h.tunnels {
			err = errors.Join(err, tunnel.Close())
		}
		if h.Netlink != nil {
			h.Netlink.Close()
		}
		err = errors.Join(err, h.namespace.Close())
	}
	for _, file := range t.files {
		err = errors.Join(err, file.Close())
	}
	t.hosts, t.files = nil, nil
	return err
}
