package ebpf

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/cilium/ebpf"
)

// cpuCount bounds the numbers of a machine's CPUs. A virtual machine often has
// hundreds that are possible, in case they are plugged in later, and few online.
type cpuCount struct {
	possible int
	// online is one more than the highest number that was online when counting.
	online int
}

func countCPUs() (cpuCount, error) {
	possible, err := ebpf.PossibleCPU()
	if err != nil {
		return cpuCount{}, fmt.Errorf("counting CPUs: %w", err)
	}
	// Counts are exact whatever this says. Without it, any CPU is taken to be online.
	list, _ := os.ReadFile("/sys/devices/system/cpu/online")
	return newCPUCount(possible, string(list)), nil
}

// newCPUCount takes the online CPUs as the kernel lists them, such as "0-3,8".
func newCPUCount(possible int, online string) cpuCount {
	last, err := strconv.Atoi(strings.TrimSpace(online[strings.LastIndexAny(online, ",-")+1:]))
	if err != nil {
		return cpuCount{possible, possible}
	}
	return cpuCount{possible, min(last+1, possible)}
}
