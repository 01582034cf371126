package hostnet

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/rtnetlink"
)

// From linux/ethtool.h.
const (
	featureNames = 4 // ETH_SS_FEATURES
	nameLength   = 32
	tlsOffload   = "tls-hw-tx-offload"
)

// sysfsInterfaces is where the kernel shows what it has no netlink message for.
const sysfsInterfaces = "/sys/class/net"

// TransmitQueues is how many an interface sends on. A veth has one for each CPU, and uses one.
func (h *Host) TransmitQueues(index int) int {
	h.hearEvents()
	if h.loadInterfaces() != nil || h.interfaces[uint32(index)] == nil {
		return 0
	}
	i := h.interfaces[uint32(index)]
	if i.allocatedQueues <= 1 {
		return 1
	}
	channels := struct {
		command                  uint32
		most                     [4]uint32
		_, transmit, _, combined uint32
	}{command: unix.ETHTOOL_GCHANNELS}
	if h.requests.Control(unix.SIOCETHTOOL, i.name, unsafe.Pointer(&channels)) != nil || channels.transmit+channels.combined == 0 {
		return i.allocatedQueues
	}
	return int(channels.transmit + channels.combined)
}

// Aggregates reports whether an interface is a bond or a team. Such a device has many transmit
// queues, but picks the one on which a packet was received, and the first for this host's own.
func (h *Host) Aggregates(index int) bool {
	h.hearEvents()
	if h.loadInterfaces() != nil {
		return false
	}
	i := h.interfaces[uint32(index)]
	return i != nil && (i.kind == "bond" || i.kind == "team")
}

// SocketFeatures are what a device does only for packets that still have their socket. Each
// field names a device that is set up for it, or is empty.
type SocketFeatures struct {
	// TLS encrypts for the kernel's TLS sockets, and Timestamps notes when packets leave.
	TLS, Timestamps string
	// Steering picks a queue by the sender's CPU (XPS), and keeps a socket on it while it has packets there.
	Steering string
}

// SocketFeatures looks at an interface and those below it. What cannot be read counts as off.
func (h *Host) SocketFeatures(name string) (found SocketFeatures, err error) {
	h.hearEvents()
	top, err := h.Describe(name)
	if top == nil {
		return found, err
	}
	for _, name := range slices.Backward(append([]string{name}, top.Lower...)) {
		if h.hasFeature(name, tlsOffload) {
			found.TLS = name
		}
		var config unix.HwTstampConfig
		if h.requests.Control(unix.SIOCGHWTSTAMP, name, unsafe.Pointer(&config)) == nil && config.Tx_type != unix.HWTSTAMP_TX_OFF {
			found.Timestamps = name
		}
		if i, _ := h.named(name); i != nil && i.steersByCPU(sysfsInterfaces) {
			found.Steering = name
		}
	}
	return found, nil
}

// hasFeature reports whether `ethtool --show-features` has one on. Their numbers differ among kernels.
func (h *Host) hasFeature(name, feature string) bool {
	ask := func(size int, words ...uint32) []byte {
		buffer := make([]byte, 4*len(words)+size)
		for i, word := range words {
			binary.NativeEndian.PutUint32(buffer[4*i:], word)
		}
		if h.requests.Control(unix.SIOCETHTOOL, name, unsafe.Pointer(&buffer[0])) != nil {
			return nil
		}
		return buffer[4*len(words):]
	}
	var mask [8]byte
	binary.NativeEndian.PutUint64(mask[:], 1<<featureNames)
	count := rtnetlink.Uint32(ask(4, unix.ETHTOOL_GSSET_INFO, 0, rtnetlink.Uint32(mask[:], 0), rtnetlink.Uint32(mask[:], 4)), 0)
	if count == 0 {
		return false
	}
	names := ask(int(count)*nameLength, unix.ETHTOOL_GSTRINGS, featureNames, count)
	// Each block of 32 features has four words, of which the third says which are active.
	const blockSize, activeOffset = 16, 8
	blocks := (count + 31) / 32
	states := ask(int(blocks)*blockSize, unix.ETHTOOL_GFEATURES, blocks)
	for bit := range len(names) / nameLength {
		if unix.ByteSliceToString(names[bit*nameLength:][:nameLength]) == feature {
			return rtnetlink.Uint32(states, bit/32*blockSize+activeOffset)>>(bit%32)&1 != 0
		}
	}
	return false
}

// steersByCPU reports whether its queues have different sets of CPUs.
func (i *iface) steersByCPU(sysfs string) bool {
	read := func(path ...string) string {
		text, _ := os.ReadFile(filepath.Join(append([]string{sysfs, i.name}, path...)...))
		return strings.TrimSpace(string(text))
	}
	// The directory is that of the namespace in which it was mounted.
	if i.allocatedQueues <= 1 || read("ifindex") != strconv.Itoa(int(i.index)) || read("address") != i.address.String() {
		return false
	}
	first := ""
	for queue := range i.allocatedQueues {
		switch cpus := read("queues", "tx-"+strconv.Itoa(queue), "xps_cpus"); {
		case strings.Trim(cpus, "0,") == "":
		case first == "":
			first = cpus
		case cpus != first:
			return true
		}
	}
	return false
}
