package shaper

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/rtnetlink"
)

const (
	tick = 64 // Nanoseconds in HTB's unit of time.
	// instant is a rate at which the largest packet takes under a nanosecond.
	instant byteRate = 1 << 52
)

// classParameters are those of an HTB class.
type classParameters struct {
	// The class sends at rate whatever its parent has left, and borrows up to ceil.
	rate, ceil byteRate
	// burst and ceilBurst are in ticks, and quantum in bytes.
	burst, ceilBurst, quantum, priority uint32
	// parent is 0 for a class that has none.
	parent uint16
}

func ticks(d time.Duration) uint32 { return uint32(d / tick) }

// classRequest adds or changes a class. Unlike a TBF, it keeps its tokens when its rate is rewritten.
func classRequest(header nl.TcMsg, p classParameters) request {
	parameters := nl.TcHtbCopt{
		Rate: rateSpec(p.rate), Ceil: rateSpec(p.ceil), Buffer: p.burst, Cbuffer: p.ceilBurst, Quantum: p.quantum, Prio: p.priority,
	}
	var options options
	options.add(nl.TCA_HTB_PARMS, parameters.Serialize())
	options.add64(nl.TCA_HTB_RATE64, uint64(p.rate))
	options.add64(nl.TCA_HTB_CEIL64, uint64(p.ceil))
	header.Parent |= uint32(p.parent)
	return request{messageType: unix.RTM_NEWTCLASS, flags: unix.NLM_F_CREATE, header: header, kind: "htb", options: options}
}

// parseClass gives zero for a class that is not HTB's.
func parseClass(header *nl.TcMsg, attributes []byte) classParameters {
	options := rtnetlink.Attribute(attributes, nl.TCA_OPTIONS)
	parameters := rtnetlink.Attribute(options, nl.TCA_HTB_PARMS)
	if len(parameters) < nl.SizeofTcHtbCopt {
		return classParameters{}
	}
	rate := func(short nl.TcRateSpec, long uint16) byteRate {
		if value := rtnetlink.Attribute(options, long); len(value) == 8 {
			return byteRate(binary.NativeEndian.Uint64(value))
		}
		return byteRate(short.Rate)
	}
	c := nl.DeserializeTcHtbCopt(parameters)
	p := classParameters{
		rate: rate(c.Rate, nl.TCA_HTB_RATE64), ceil: rate(c.Ceil, nl.TCA_HTB_CEIL64),
		burst: c.Buffer, ceilBurst: c.Cbuffer, quantum: c.Quantum, priority: c.Prio,
	}
	if header.Parent != netlink.HANDLE_ROOT {
		p.parent = uint16(header.Parent)
	}
	return p
}

// queueRequest sets a class's queue: a TBF so fast that it never holds a packet
// back. It is there because it splits offloaded packets, which HTB, the FIFOs and
// fq_codel do not, and for its byte limit where it has its own FIFO under it.
func (e *Egress) queueRequest(id uint16, q queue) request {
	parameters := nl.TcTbfQopt{Rate: rateSpec(instant), Limit: q.limit}
	var options options
	options.add(nl.TCA_TBF_PARMS, parameters.Serialize())
	options.add64(nl.TCA_TBF_RATE64, uint64(instant))
	options.add32(nl.TCA_TBF_BURST, q.largest)
	return request{
		messageType: unix.RTM_NEWQDISC, flags: unix.NLM_F_CREATE | unix.NLM_F_REPLACE, kind: "tbf", options: options,
		header: e.queueHeader(id),
	}
}

// rateSpec saturates where truncating could give 0, which the kernel refuses.
// The 64-bit attribute beside it has the true rate.
func rateSpec(rate byteRate) nl.TcRateSpec {
	return nl.TcRateSpec{Linklayer: nl.LINKLAYER_ETHERNET, Rate: uint32(min(rate, math.MaxUint32))}
}

// htbRequest adds an HTB qdisc. A packet that selects no class passes it unshaped.
func htbRequest(header nl.TcMsg) request {
	parameters := nl.TcHtbGlob{Version: 3, Rate2Quantum: 10}
	var options options
	options.add(nl.TCA_HTB_INIT, parameters.Serialize())
	options.add32(nl.TCA_HTB_DIRECT_QLEN, 1000)
	return request{
		messageType: unix.RTM_NEWQDISC, flags: unix.NLM_F_CREATE | unix.NLM_F_REPLACE | unix.NLM_F_EXCL, kind: "htb", options: options,
		header: header,
	}
}

// ensureHTB makes an HTB qdisc the root of one of Fairway's devices.
func (s *Shaper) ensureHTB(device netlink.Link) error {
	add := htbRequest(nl.TcMsg{Ifindex: int32(device.Attrs().Index), Parent: netlink.HANDLE_ROOT, Handle: bucketsHandle})
	if err := s.conn.do(add); err != nil && !errors.Is(err, unix.EEXIST) {
		return fmt.Errorf("adding an HTB qdisc to %s: %w", device.Attrs().Name, needsModule(err, "sch_htb", "CONFIG_NET_SCH_HTB"))
	}
	return nil
}
