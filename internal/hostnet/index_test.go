package hostnet

import (
	"math/rand/v2"
	"net/netip"
	"testing"
)

func TestOverlapsAgainstEveryPair(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	prefix := func() netip.Prefix {
		first := byte(random.IntN(0xfe)) // Not link-local or multicast.
		address := netip.AddrFrom4([4]byte{first})
		if random.IntN(2) == 0 {
			address = netip.AddrFrom16([16]byte{first})
		}
		return netip.PrefixFrom(address, random.IntN(9)).Masked()
	}
	for range 2000 {
		x, route := newRouteIndex([]netip.Prefix{prefix(), prefix(), prefix(), prefix(), prefix(), prefix()}), prefix()
		visits, covered := map[netip.Prefix]int{}, map[netip.Prefix]bool{}
		x.eachOverlap(route, func(p netip.Prefix, covers bool) { visits[p], covered[p] = visits[p]+1, covers })
		for p := range x.destinations {
			if (visits[p] == 1) != route.Overlaps(p) || covered[p] != (route.Overlaps(p) && route.Bits() <= p.Bits()) {
				t.Fatalf("the route to %v visits %v %d times, and covers it: %t", route, p, visits[p], covered[p])
			}
		}
	}
}
