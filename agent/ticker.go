package agent

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// ticker is a [time.Ticker] on a timer of the kernel's. One of Go's own timers also
// wakes the runtime's monitor thread, which then polls for a while, and at forty
// ticks a second that is a large part of what an agent costs.
type ticker struct {
	ticks  chan struct{}
	fd     int
	file   *os.File
	period time.Duration
}

func newTicker(period time.Duration) (*ticker, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("creating a timer: %w", err)
	}
	t := &ticker{ticks: make(chan struct{}, 1), fd: fd, file: os.NewFile(uintptr(fd), "timer")}
	conn, err := t.file.SyscallConn()
	if err := errors.Join(err, t.setPeriod(period)); err != nil {
		t.stop()
		return nil, err
	}
	go t.follow(conn)
	return t, nil
}

// follow ends when the file is closed.
func (t *ticker) follow(conn syscall.RawConn) {
	var expirations uint64
	_ = conn.Read(func(fd uintptr) (done bool) {
		// The read cannot block, and an ordinary one would wake the monitor too.
		if _, _, errno := unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&expirations)), unsafe.Sizeof(expirations)); errno == 0 {
			select {
			case t.ticks <- struct{}{}:
			default:
			}
		}
		return false
	})
}

// setPeriod does not put the next tick off if the period stays the same.
func (t *ticker) setPeriod(period time.Duration) error {
	if period == t.period {
		return nil
	}
	t.period = period
	every := unix.NsecToTimespec(period.Nanoseconds())
	if err := unix.TimerfdSettime(t.fd, 0, &unix.ItimerSpec{Interval: every, Value: every}, nil); err != nil {
		return fmt.Errorf("setting a timer: %w", err)
	}
	return nil
}

func (t *ticker) stop() { _ = t.file.Close() }
