package bus

import (
	"fmt"
	"net/netip"
	"net/url"
	"strconv"
	"syscall"

	"github.com/fairway-net/fairway/network"
)

const (
	localHost = "127.0.0.1"
	// singleNodeURL is where a network of one node serves its observers.
	singleNodeURL = "nats://" + localHost + ":4222"
)

func urls(config network.NATS) []string {
	if len(config.URLs) == 0 {
		return []string{singleNodeURL}
	}
	return config.URLs
}

type endpoint struct {
	host string
	port uint16
}

func parseEndpoints(urls []string) ([]endpoint, error) {
	var endpoints []endpoint
	for _, raw := range urls {
		u, err := url.Parse(raw)
		if err != nil {
			return nil, fmt.Errorf("NATS URL: %w", err)
		}
		port, err := strconv.ParseUint(u.Port(), 10, 16)
		if err != nil {
			return nil, fmt.Errorf("NATS URL %q has no valid port", u.Redacted())
		}
		endpoints = append(endpoints, endpoint{u.Hostname(), uint16(port)})
	}
	return endpoints, nil
}

// Traffic matches the packets to and from the NATS servers, which must never wait
// in a bucket. It goes by the port alone where the address on the wire may not be
// the URL's: for a host name, and on the server's own node, which may be behind NAT.
func (c Config) Traffic() ([]network.Match, error) {
	endpoints, err := parseEndpoints(c.NATS.URLs)
	if err != nil {
		return nil, err
	}
	var matches []network.Match
	for _, e := range endpoints {
		var host []netip.Prefix
		if address, err := netip.ParseAddr(e.host); err == nil && !c.embeds() {
			host = []netip.Prefix{netip.PrefixFrom(address, address.BitLen())}
		}
		tcp, port := []uint8{syscall.IPPROTO_TCP}, []network.PortRange{{First: e.port, Last: e.port}}
		matches = append(matches, network.Match{Protocols: tcp, Src: host, SrcPorts: port})
		if !c.embeds() {
			matches = append(matches, network.Match{Protocols: tcp, Dst: host, DstPorts: port})
		}
	}
	return matches, nil
}
