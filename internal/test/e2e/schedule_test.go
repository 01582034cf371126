package e2e

import (
	"errors"
	"syscall"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/fairway-net/fairway/internal/lab/traffic"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

const scheduledFile = `
headroom: 0%
nats: {urls: ["nats://$r:4222"], server: r, token_file: token}
links: [{name: wan, node: r, interface: to-d, capacity: 40mbit, schedule: true}]
flows:
  - {name: small, node: s, match: {dst: $d, dst_port: 5201}, path: [wan]}
  - {name: large, node: s, match: {dst: $d/6, dst_port: 5202}, weight: 3}
`

// Stopped agents show that the kernel does the lending.
func TestAScheduledLinkLendsWithoutItsAgents(t *testing.T) {
	t.Parallel()
	l := newLab(t, "s-r", "r-d:42mbit")
	l.write(scheduledFile)
	l.start("r", "s")
	observer := l.subscribe("r", "nats://127.0.0.1:4222", nats.Token(token))
	small, large := l.tcp("s", "d", 5201), l.stream("s", "d", traffic.Spec{Port: 5202, Congestion: "cubic", IPv6: true})
	l.expect(streams(small, large), 10, 30)
	Eventually(t, func() error {
		return errors.Join(observer.shows("flow.small", "limited_by", "wan")(), observer.shows("link.wan", "scheduling", "all")(),
			within(0.03, []network.Rate{observer.rate("flow.small", "rate_bps"), observer.rate("flow.small", "ceiling_bps")}, 10, 40))
	})
	l.agents["s"].Signal(syscall.SIGKILL)
	l.agents["r"].Signal(syscall.SIGKILL)
	l.expect(streams(small, large), 10, 30)
	large.Stop()
	l.expect(streams(small), 40)
}

func TestAFloodOnItsWayToASchedulerIsDroppedAtItsSource(t *testing.T) {
	t.Parallel()
	l := newLab(t, "s-r", "r-d:42mbit")
	l.write(scheduledFile)
	l.start("r", "s")
	observer := l.subscribe("r", "nats://127.0.0.1:4222", nats.Token(token))
	flood, large := l.stream("s", "d", traffic.Spec{Port: 5201, UDP: 35 * network.Mbit}), l.stream("s", "d", traffic.Spec{Port: 5202, Congestion: "cubic", IPv6: true})
	l.expect(streams(flood, large), 10, 30)
	l.reported(func() error { return within(0.05, []network.Rate{observer.rate("flow.small", "measured_bps")}, 10) })
}
