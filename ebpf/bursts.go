package ebpf

import (
	"encoding/binary"
	"errors"
	"os"
	"sync/atomic"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/ringbuf"
	"github.com/cilium/ebpf/rlimit"

	"github.com/fairway-net/fairway/network"
)

const (
	// A burst is what a watched bucket's rate carries in burstTime: half of what a real bucket
	// lets through at once, so that a report comes ahead of the queue. Under leastBurst, the
	// first windows of any new connection would be one.
	burstTime  = 5 * time.Millisecond
	leastBurst = 32 << 10
	// meterDepth, in bursts, is about what a real bucket and its queue hold.
	meterDepth = 4
	// fastestMeter keeps a meter's amounts within 64 bits.
	fastestMeter = network.Tbit
	// ringSize holds a thousand reports.
	ringSize = 16 << 10
)

// meter is as in c/meter.h.
type meter struct {
	rate, burst, full, drainTime atomic.Uint64
	_                            [4]uint64
}

// Bursts carries word from any number of classifiers that packets begin to wait in a bucket.
type Bursts struct {
	ring   *ebpf.Map
	reader *ringbuf.Reader
	done   chan struct{}
}

func ringSpec() *ebpf.MapSpec {
	return &ebpf.MapSpec{Name: "bursts", Type: ebpf.RingBuf, MaxEntries: uint32(max(ringSize, os.Getpagesize()))}
}

// OpenBursts sends the IDs of buckets to a channel until Close. One that does not fit is lost.
func OpenBursts(to chan<- uint16) (*Bursts, error) {
	_ = rlimit.RemoveMemlock() // As in prepareMachine.
	ring, err := ebpf.NewMap(ringSpec())
	if err != nil {
		return nil, explainLoadError(err)
	}
	reader, err := ringbuf.NewReader(ring)
	if err != nil {
		return nil, errors.Join(explainLoadError(err), ring.Close())
	}
	b := &Bursts{ring: ring, reader: reader, done: make(chan struct{})}
	go b.forward(to)
	return b, nil
}

func (b *Bursts) forward(to chan<- uint16) {
	defer close(b.done)
	var record ringbuf.Record
	for b.reader.ReadInto(&record) == nil {
		select {
		case to <- uint16(binary.NativeEndian.Uint32(record.RawSample)):
		default:
		}
	}
}

// Close leaves the channel open, and classifiers working.
func (b *Bursts) Close() error {
	err := b.reader.Close()
	<-b.done
	return errors.Join(err, b.ring.Close())
}

// Watch has a bucket reported to [Spec.Bursts] when its packets get ahead of a rate by 5 ms
// and 32 KiB, and again only after they have fallen back to it. A rate of 0 ends that.
// It makes no system call, and ignores a bucket that is beyond those of the flows.
func (c *Classifier) Watch(bucket uint16, rate network.Rate) {
	m, bytes := c.meters.at(bucket), uint64(0)
	if rate > 0 {
		bytes = max(uint64(min(rate, fastestMeter)/8), 1)
	}
	if m == nil || m.rate.Load() == bytes {
		return
	}
	if bytes > 0 {
		burst := max(bytes*uint64(burstTime), leastBurst*uint64(time.Second))
		m.burst.Store(burst)
		m.full.Store(meterDepth * burst)
		m.drainTime.Store(meterDepth * burst / bytes)
	}
	m.rate.Store(bytes)
}
