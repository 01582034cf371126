package network

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/fairway-net/fairway/internal/text/ipproto"
	"github.com/fairway-net/fairway/internal/text/suggest"
)

func parsePrefix(s string) (netip.Prefix, error) {
	address, length, hasLength := strings.Cut(strings.TrimSpace(s), "/")
	addr, err := netip.ParseAddr(address)
	switch {
	case err != nil && strings.ContainsAny(s, ", "):
		return netip.Prefix{}, fmt.Errorf("%s is not one address or prefix; write several as a list in [brackets]", quote(s))
	case err != nil:
		return netip.Prefix{}, fmt.Errorf("%s is not an IP address or prefix, such as 10.0.0.5, 10.0.0.0/24 or 2001:db8::/32", quote(s))
	case addr.Zone() != "":
		return netip.Prefix{}, fmt.Errorf("%s has a zone, which packets do not carry; write %v", quote(s), addr.WithZone(""))
	}
	bits := addr.BitLen()
	if hasLength {
		n, err := strconv.ParseUint(length, 10, 8)
		if err != nil || int(n) > bits {
			return netip.Prefix{}, fmt.Errorf("%s needs a prefix length from 0 to %d after the slash", quote(s), bits)
		}
		bits = int(n)
	}
	// Sockets show IPv4 peers in the mapped form, but their packets are IPv4.
	const mappedBits = 96
	if addr.Is4In6() && bits >= mappedBits {
		addr, bits = addr.Unmap(), bits-mappedBits
	}
	prefix := netip.PrefixFrom(addr, bits)
	if masked := prefix.Masked(); masked != prefix {
		return netip.Prefix{}, fmt.Errorf("%s has host bits set; write %v for the network or %v for the one host", quote(s), masked, addr)
	}
	return prefix, nil
}

var protocolNumbers = func() map[string]uint8 {
	numbers := map[string]uint8{"icmp6": ipproto.ICMPv6, "ipv6-icmp": ipproto.ICMPv6, "udp-lite": 136}
	for number, name := range ipproto.Names {
		numbers[name] = number
	}
	return numbers
}()

func parseProtocol(s string) (uint8, error) {
	word := strings.ToLower(strings.TrimSpace(s))
	if p, ok := protocolNumbers[word]; ok {
		return p, nil
	}
	n, err := strconv.ParseUint(word, 10, 8)
	switch {
	case err != nil:
		return 0, fmt.Errorf("%s is neither a name such as tcp, udp or icmp nor a number up to 255%s",
			quote(s), suggest.Hint(word, slices.Sorted(maps.Keys(protocolNumbers))))
	case ipproto.IsExtension(uint8(n)):
		return 0, fmt.Errorf("%s is an IPv6 extension header, which matches look through; "+
			"name the protocol behind it, or remove the key to take any", quote(s))
	}
	return uint8(n), nil
}

func parsePorts(s string) (PortRange, error) {
	low, high, isRange := strings.Cut(s, "-")
	if !isRange {
		high = low
	}
	first, errFirst := strconv.ParseUint(strings.TrimSpace(low), 10, 16)
	last, errLast := strconv.ParseUint(strings.TrimSpace(high), 10, 16)
	switch {
	case strings.Contains(s, ","):
		return PortRange{}, fmt.Errorf("%s is not one port or range; write several as a list in [brackets]", quote(s))
	case errFirst != nil || errLast != nil || first == 0 || last == 0:
		return PortRange{}, fmt.Errorf("%s is neither a port from 1 to 65535 nor a range of them, such as 5000-5100", quote(s))
	case first > last:
		return PortRange{}, fmt.Errorf("%s runs backwards; write %d-%d", quote(s), last, first)
	}
	return PortRange{uint16(first), uint16(last)}, nil
}

const maxDSCP = 63

var dscpNumbers = map[string]uint8{
	"be": 0, "df": 0, "default": 0, "le": 1, "va": 44, "ef": 46,
	"cs0": 0, "cs1": 8, "cs2": 16, "cs3": 24, "cs4": 32, "cs5": 40, "cs6": 48, "cs7": 56,
	"af11": 10, "af12": 12, "af13": 14, "af21": 18, "af22": 20, "af23": 22,
	"af31": 26, "af32": 28, "af33": 30, "af41": 34, "af42": 36, "af43": 38,
}

func parseDSCP(s string) (uint8, error) {
	word := strings.ToLower(strings.TrimSpace(s))
	if dscp, ok := dscpNumbers[word]; ok {
		return dscp, nil
	}
	base := 10
	digits, isHex := strings.CutPrefix(word, "0x")
	if isHex {
		base = 16
	}
	n, err := strconv.ParseUint(digits, base, 8)
	switch {
	case err != nil:
		return 0, fmt.Errorf("%s is neither a name such as ef, af41 or cs1 nor a number up to %d%s",
			quote(s), maxDSCP, suggest.Hint(word, slices.Sorted(maps.Keys(dscpNumbers))))
	case n > maxDSCP:
		return 0, fmt.Errorf("%s is above %d; if it is the whole TOS byte, write %d", quote(s), maxDSCP, n>>2)
	}
	return uint8(n), nil
}
