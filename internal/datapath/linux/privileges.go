package linux

import (
	"fmt"
	"strings"

	"golang.org/x/sys/unix"
)

// capable reports whether a process has a capability. Process 0 is this one.
func capable(pid int32, capability uint) bool {
	var sets [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3, Pid: pid}, &sets[0])
	return err == nil && sets[capability/32].Effective&(1<<(capability%32)) != 0
}

// checkPrivileges comes first because the kernel's own refusals mislead.
func checkPrivileges() error {
	has := func(capability uint) bool { return capable(0, capability) }
	var missing []string
	if !has(unix.CAP_NET_ADMIN) {
		missing = append(missing, "CAP_NET_ADMIN (to change traffic control)")
	}
	if !has(unix.CAP_BPF) && !has(unix.CAP_SYS_ADMIN) {
		missing = append(missing, "CAP_BPF (to load eBPF programs)")
	}
	if len(missing) > 0 {
		return fmt.Errorf("this process lacks %s; run it as root, or grant it that", strings.Join(missing, " and "))
	}
	return nil
}
