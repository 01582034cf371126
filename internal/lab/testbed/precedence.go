package testbed

import (
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// urgent is the niceness at which one thread weighs as much as 28 others.
const urgent = -15

// TakePrecedence puts this process, and those that it starts from now on, ahead of
// the machine's other work. A sender that is scheduled late looks like a flow that
// wants less, and a late agent like a slow one. A niceness that the user has chosen
// stays, and without CAP_SYS_NICE nothing changes.
func TakePrecedence() (giveBack func()) {
	if niceness(os.Getpid()) != 0 {
		return func() {}
	}
	setNiceness(urgent)
	return func() { setNiceness(0) }
}

func niceness(thread int) int {
	priority, _ := unix.Getpriority(unix.PRIO_PROCESS, thread)
	return 20 - priority // So the system call keeps clear of negative results.
}

// setNiceness goes through the threads, since each has its own.
func setNiceness(value int) {
	threads, _ := os.ReadDir("/proc/self/task")
	for _, thread := range threads {
		id, _ := strconv.Atoi(thread.Name())
		_ = unix.Setpriority(unix.PRIO_PROCESS, id, value)
	}
}
