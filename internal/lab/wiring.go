package lab

import (
	"errors"
	"net/netip"
	"strconv"
	"time"

	"github.com/fairway-net/fairway/internal/lab/testbed"
)

const (
	// accessInterface leads from every host to the hub, without a limit.
	accessInterface = "access"
	// buffer is how long a full queue at a link takes to drain.
	buffer = 50 * time.Millisecond
)

var everywhere = netip.PrefixFrom(netip.IPv4Unspecified(), 0)

// cable joins a host to the hub.
type cable struct{ host, hub *testbed.Port }

// wire builds the network. A file does not say where a link ends, and its paths
// need not fit any graph, so every link ends at one hub:
//
//	node ══ link ══► hub ── access ── every host
//
// A link is one direction, which leaves the other direction of its cable free. The
// hub sends a packet up the cable of its next link, and the node turns it round,
// through the link's queue. The hub tells from the cable and the flow's address what
// comes next. Replies and NATS use only the access cables, and so load no link.
func (l *Lab) wire() error {
	for _, name := range l.hosts {
		host, err := l.bed.AddHost(name)
		if err != nil {
			return err
		}
		l.host[name] = host
	}
	hub, err := l.bed.AddHost("the hub")
	if err != nil {
		return err
	}
	access := map[string]cable{}
	for i, name := range l.hosts {
		var c cable
		if c.host, c.hub, err = testbed.Cable(l.host[name], accessInterface, hub, "host"+strconv.Itoa(i)); err != nil {
			return err
		}
		if err := errors.Join(c.host.Route(everywhere), c.hub.Route(testbed.Only(l.host[name].IPv4))); err != nil {
			return err
		}
		access[name] = c
	}
	links := make([]cable, len(l.File.Links))
	for i, link := range l.File.Links {
		if link.Interface == "" {
			continue
		}
		c, node := &links[i], l.host[link.Node]
		if c.host, c.hub, err = testbed.Cable(node, link.Interface, hub, link.Interface); err != nil {
			return err
		}
		if err := errors.Join(c.host.Forward(everywhere, c.host), node.Limit(link.Interface, link.Capacity, buffer)); err != nil {
			return err
		}
	}
	for i, flow := range l.File.Flows {
		var way []cable
		for _, link := range l.cables(i) {
			way = append(way, links[link])
		}
		way = append(way, access[l.receivers[i]])
		for _, address := range []netip.Addr{flowAddress(i), bypassAddress(i)} {
			if err := steer(address, way, flow.Interface != accessInterface); err != nil {
				return err
			}
		}
	}
	return nil
}

// steer routes an address through each cable in turn, and gives it to the host of
// the last. If direct, the first cable's host sends straight into it.
func steer(address netip.Addr, way []cable, direct bool) error {
	dst := testbed.Only(address)
	err := errors.Join(way[0].hub.Route(dst), way[len(way)-1].host.Host.AddAddress(address))
	if direct {
		err = errors.Join(err, way[0].host.Route(dst))
	}
	for hop := 1; hop < len(way) && err == nil; hop++ {
		err = way[hop-1].hub.Forward(dst, way[hop].hub)
	}
	return err
}
