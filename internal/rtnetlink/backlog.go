package rtnetlink

const (
	// largestPacket is that of BIG TCP.
	largestPacket = 512 << 10
	fullFrame     = 1514
)

// Backlog gives the bytes of a queue from the kernel's two counts. An older kernel's TBF does
// not add the bytes of a packet that it splits, so its count runs below zero. Where the bytes
// do not fit the packets, those are taken for full frames, as such segments are.
func Backlog(packets, bytes uint32) uint32 {
	if bytes < packets || int32(bytes) < 0 || uint64(bytes) > uint64(packets)*largestPacket {
		return packets * fullFrame
	}
	return bytes
}
