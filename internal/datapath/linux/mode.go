package linux

import (
	"fmt"

	"github.com/fairway-net/fairway/internal/datapath"
	"github.com/fairway-net/fairway/internal/hostnet"
	"github.com/fairway-net/fairway/shaper"
)

// choice is a way to enforce rates, and the reason for it as in [datapath.Shaping].
type choice struct {
	mode   datapath.Mode
	reason string
}

// wishes are the parts of a [datapath.Spec] that bear on the choice.
type wishes struct{ shapes, replaceRoot, mustBorrow bool }

func viaIFB(format string, arguments ...any) choice {
	return choice{datapath.ViaIFB, fmt.Sprintf(format, arguments...)}
}

func (k *kernel) chooseMode(e *shaper.Egress, w wishes, root hostnet.Root) choice {
	switch {
	case !w.shapes:
		return choice{}
	case !w.replaceRoot:
		return choice{mode: datapath.ViaIFB}
	case root.Kind == "":
		return viaIFB("it is down, and has no root qdisc yet")
	case root.Handle != 0 && !root.IsOwnHTB() && !root.IsOwnMQ():
		return viaIFB("its root qdisc, %s %x:, was configured by someone else", root.Kind, root.Handle>>16)
	}
	if i, _ := k.Describe(e.Name); i != nil && i.VRF {
		return viaIFB("a root qdisc on a VRF would change the way that all its packets take")
	}
	switch queues := k.TransmitQueues(e.Index); {
	case queues <= 1:
		return choice{mode: datapath.RootHTB}
	case k.Aggregates(e.Index):
		return viaIFB("a bond or team sends all of this host's packets by one of its queues, so a root qdisc would put them under one lock; give the flows its ports")
	case w.mustBorrow:
		return viaIFB("its link is scheduled, which takes an HTB qdisc, and as the root that would put its %d transmit queues under one lock", queues)
	default:
		return choice{mode: datapath.DepartureTimes}
	}
}

// detourWarnings describes what shaped packets lose with their socket. The reason is that of the choice.
func detourWarnings(features hostnet.SocketFeatures, reason string) (warnings []string) {
	remedy := "set `root_qdisc: replace`"
	if reason != "" {
		remedy = "`root_qdisc: replace` would keep it, but does not apply to this interface because " + reason
	}
	for _, w := range []struct{ device, feature, harm string }{
		{features.TLS, "TLS transmit offload on", "a shaped connection that uses the offload is cut off"},
		{features.Timestamps, "hardware transmit timestamps on", "a shaped socket gets no timestamps"},
		{features.Steering, "XPS maps", "this host's shaped connections may be reordered among its queues"},
	} {
		if w.device != "" {
			warnings = append(warnings, fmt.Sprintf("%s has %s, and %s, since packets lose their socket on the way through IFB; %s", w.device, w.feature, w.harm, remedy))
		}
	}
	return warnings
}
