package rtnetlink

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// bufferSize is the most that the kernel puts in one part of a listing.
	bufferSize = 32 << 10
	timeout    = 5 * time.Second
	// mostEvents bounds the time that one Drain takes.
	mostEvents = 1024
)

// ErrInterrupted says that a listing may be incomplete, since what it lists changed meanwhile.
var ErrInterrupted = errors.New("the listing was interrupted by a change")

// Socket stays in the network namespace in which it was opened. It serves for
// either requests or events.
type Socket struct {
	fd int
	// The requests whose answers are awaited have the numbers from firstSeq to seq.
	firstSeq, seq uint32
	in            []byte
	// failure is the first in those answers.
	failure error
	// namespace is nil if it is unknown.
	namespace os.FileInfo
}

// Dial opens a socket, which hears the events of the given RTNLGRP groups.
func Dial(groups ...int) (*Socket, error) {
	fd, err := open(groups)
	if err != nil {
		return nil, err
	}
	return &Socket{fd: fd, in: make([]byte, bufferSize), namespace: threadNamespace()}, nil
}

func threadNamespace() os.FileInfo {
	info, _ := os.Stat("/proc/thread-self/ns/net")
	return info
}

func open(groups []int) (int, error) {
	kind := unix.SOCK_RAW | unix.SOCK_CLOEXEC
	if len(groups) > 0 {
		kind |= unix.SOCK_NONBLOCK
	}
	fd, err := unix.Socket(unix.AF_NETLINK, kind, unix.NETLINK_ROUTE)
	if err != nil {
		return 0, fmt.Errorf("opening a netlink socket: %w", err)
	}
	limit := unix.NsecToTimeval(timeout.Nanoseconds())
	err = errors.Join(
		unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &limit),
		unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_EXT_ACK, 1),
		unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_CAP_ACK, 1),
		unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}),
	)
	for _, group := range groups {
		err = errors.Join(err, unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, group))
	}
	if err != nil {
		return 0, errors.Join(fmt.Errorf("setting up a netlink socket: %w", err), unix.Close(fd))
	}
	return fd, nil
}

// Close also ends a listing that is under way.
func (s *Socket) Close() error { return unix.Close(s.fd) }

// Ask sends a request, and visits each message of the answer. The flags are
// NLM_F_DUMP for a listing, and NLM_F_ACK for one object.
func (s *Socket) Ask(kind, flags uint16, body []byte, visit func(Message)) error {
	if err := s.Send(kind, flags, body); err != nil {
		return err
	}
	return s.receiveAll(visit)
}

// AskAll is Ask for a buffer of whole requests, which it numbers. They are carried out in
// order, and the error is that of the first to fail. The last must call for an answer.
func (s *Socket) AskAll(requests []byte, visit func(Message)) error {
	if err := s.send(requests); err != nil {
		return err
	}
	return s.receiveAll(visit)
}

func (s *Socket) receiveAll(visit func(Message)) (err error) {
	for done := false; !done; {
		done, err = s.Receive(visit)
	}
	return err
}

// Send is the first half of Ask. The kernel does the work of a listing as it is received.
func (s *Socket) Send(kind, flags uint16, body []byte) error {
	out := binary.NativeEndian.AppendUint32(s.in[:0], uint32(unix.SizeofNlMsghdr+len(body)))
	out = binary.NativeEndian.AppendUint16(out, kind)
	out = binary.NativeEndian.AppendUint16(out, flags|unix.NLM_F_REQUEST)
	out = binary.NativeEndian.AppendUint64(out, 0)
	return s.send(append(out, body...))
}

func (s *Socket) send(requests []byte) error {
	s.firstSeq, s.failure = s.seq+1, nil
	for rest := requests; len(rest) > 0; {
		_, next, err := Cut(rest)
		if err != nil {
			return err
		}
		s.seq++
		binary.NativeEndian.PutUint32(rest[8:], s.seq)
		rest = next
	}
	_, err := unix.Write(s.fd, requests)
	return err
}

// Receive visits the next part of the answer. An error ends the answer.
func (s *Socket) Receive(visit func(Message)) (done bool, err error) {
	n, err := unix.Read(s.fd, s.in)
	if errors.Is(err, unix.EINTR) {
		return false, nil
	}
	if err != nil {
		return true, fmt.Errorf("waiting for the kernel's answer: %w", err)
	}
	for in := s.in[:n]; len(in) > 0; {
		var m Message
		if m, in, err = Cut(in); err != nil {
			return true, err
		}
		if m.Seq-s.firstSeq > s.seq-s.firstSeq {
			continue // Left over from a request that timed out.
		}
		if m.Flags&unix.NLM_F_DUMP_INTR != 0 {
			s.failure = cmp.Or(s.failure, ErrInterrupted)
		}
		if !m.IsLast() {
			visit(m)
			continue
		}
		s.failure = cmp.Or(s.failure, m.Failure())
		if m.Seq == s.seq {
			return true, s.failure
		}
	}
	return false, nil
}

// Abandon ends a listing that is under way, and spares the kernel the rest of it. That takes
// a new socket, so it reports false and does nothing on a thread of another namespace.
func (s *Socket) Abandon() bool {
	if !os.SameFile(s.namespace, threadNamespace()) {
		return false
	}
	fd, err := open(nil)
	if err != nil {
		return false
	}
	_ = unix.Close(s.fd)
	s.fd = fd
	return true
}

// Control makes a request about an interface that netlink has no message for, such as
// SIOCETHTOOL. The kernel reads and writes what data points to.
func (s *Socket) Control(request uintptr, name string, data unsafe.Pointer) error {
	ifreq := struct {
		name [unix.IFNAMSIZ]byte
		data unsafe.Pointer
		_    [24]byte
	}{data: data}
	copy(ifreq.name[:unix.IFNAMSIZ-1], name)
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(s.fd), request, uintptr(unsafe.Pointer(&ifreq))); errno != 0 {
		return errno
	}
	return nil
}

// Drain visits the events that have come, and reports whether any were lost. It does not block.
func (s *Socket) Drain(visit func(Message)) (lost bool) {
	for range mostEvents {
		// An ordinary read would wake Go's monitor thread, at every call.
		n, _, errno := unix.RawSyscall(unix.SYS_READ, uintptr(s.fd), uintptr(unsafe.Pointer(&s.in[0])), uintptr(len(s.in)))
		if errno == unix.ENOBUFS {
			lost = true
			continue
		}
		if errno != 0 {
			break
		}
		for in := s.in[:n]; len(in) > 0; {
			m, rest, err := Cut(in)
			if err != nil {
				return true
			}
			visit(m)
			in = rest
		}
	}
	return lost
}
