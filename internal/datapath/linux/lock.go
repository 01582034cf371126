package linux

import (
	"errors"
	"fmt"
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// lockName is an abstract Unix socket, because those belong to a network
// namespace and vanish with their process.
const lockName = "@fairway"

// takeLock keeps two agents, or an agent and a clean-up, out of one namespace.
func takeLock() (release func() error, err error) {
	listener, err := net.Listen("unix", lockName)
	// A clean-up holds it only for a moment.
	for retry := 0; retry < 10 && errors.Is(err, unix.EADDRINUSE); retry++ {
		time.Sleep(25 * time.Millisecond)
		listener, err = net.Listen("unix", lockName)
	}
	if errors.Is(err, unix.EADDRINUSE) {
		// Any user can take the name. One who could not be running an agent must
		// not keep the real one from starting.
		if holder := lockHolder(); holder != nil && (holder.Uid == 0 || holder.Pid != 0 && capable(holder.Pid, unix.CAP_NET_ADMIN)) {
			return nil, fmt.Errorf("an agent is running in this network namespace (process %d); stop it first", holder.Pid)
		}
		return func() error { return nil }, nil
	}
	if err != nil {
		return nil, fmt.Errorf("checking for another agent: %w", err)
	}
	go func() {
		// Otherwise those who ask who holds the lock would fill the backlog.
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_ = conn.Close()
		}
	}()
	return listener.Close, nil
}

func lockHolder() *unix.Ucred {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil
	}
	defer func() { _ = unix.Close(fd) }()
	if unix.Connect(fd, &unix.SockaddrUnix{Name: lockName}) != nil {
		return nil
	}
	credentials, _ := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	return credentials
}
