package main

import (
	"fmt"
	"log/slog"
	"net"
	"strings"
	"testing"

	"github.com/fairway-net/fairway/bus"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

func TestViewsSayWhyTheyFail(t *testing.T) {
	busy, err := net.Listen("tcp", "127.0.0.1:0")
	Check(t, err)
	defer busy.Close()
	address, token := FreeAddress(t), file(t, "only-for-tests")
	good := file(t, fmt.Sprintf(`
nats: {urls: ["nats://%s"], server: r1, token_file: %q}
links: [{name: wan, node: r1, capacity: 10mbit}]
flows: [{name: backup, node: h1, match: {dst: 192.0.2.1}, path: [wan]}]
`, address, token))
	expect := func(want int, message string, args ...string) {
		t.Helper()
		status, stdout, stderr := fairway(append(args, "--config", good)...)
		if status != want || stdout != "" || !strings.Contains(stderr, message) {
			t.Errorf("%v: status %d\nstdout: %s\nstderr: %s", args, status, stdout, stderr)
		}
	}
	expect(2, `did you mean "backup"`, "explain", "bakcup")
	expect(2, "it has backup", "explain", "other")
	expect(2, "one flow", "explain")
	expect(2, "needs a terminal", "top")
	expect(2, "--timeout", "status", "--timeout", "0s")
	expect(2, "HOST:PORT", "run", "--node", "r1", "--metrics", "9469")
	expect(2, "HOST:PORT", "run", "--node", "r1", "--metrics", ":70000")
	expect(1, "address already in use", "run", "--node", "r1", "--metrics", busy.Addr().String())
	expect(1, "cannot reach NATS", "status", "--json")

	parsed, err := network.Load(good)
	Check(t, err)
	server, err := bus.Open(bus.Config{Network: parsed.Name, Node: "r1", NATS: parsed.NATS, Log: slog.New(slog.DiscardHandler)})
	Check(t, err)
	defer server.Close()
	expect(1, `no agent of network "default"`, "explain", "backup", "--timeout", "50ms")
}
