package bus

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

func freeURL(t testing.TB) string { return "nats://" + FreeAddress(t) }

func join(t *testing.T, node, url, token string) *Bus {
	b, err := Open(Config{Network: "test", Node: node, Log: slog.New(slog.DiscardHandler),
		NATS: network.NATS{URLs: []string{url}, Server: "hub", Agent: network.Login{TokenFile: secretFile(t, token)}}})
	Check(t, err)
	t.Cleanup(b.Close)
	return b
}

func TestDeliversToTheNamedNodeOnly(t *testing.T) {
	url := freeURL(t)
	early := join(t, "early", url, "secret\r\n")
	if early.Health() == nil {
		t.Error("healthy before there is a server")
	}
	early.Send("hub", []byte("stale"))
	hub, other := join(t, "hub", url, "secret"), join(t, "other", url, "secret")
	Eventually(t, other.Health)
	Eventually(t, func() error {
		early.Send("hub", []byte("fresh"))
		if len(hub.Inbox()) == 0 {
			return fmt.Errorf("nothing arrives: %w", early.Health())
		}
		return nil
	})
	if got := <-hub.Inbox(); got.From != "early" || string(got.Data) != "fresh" || len(other.Inbox()) > 0 {
		t.Errorf("the hub got %q from %s, and the other node %d messages", got.Data, got.From, len(other.Inbox()))
	}
}

func TestWrongTokenIsNamedAndNotShown(t *testing.T) {
	url := freeURL(t)
	join(t, "hub", url, "secret")
	b := join(t, "guest", url, "guess")
	Eventually(t, func() error {
		if text := fmt.Sprint(b.Health()); !strings.Contains(text, "token_file") || strings.Contains(text, "guess") {
			return fmt.Errorf("health: %s", text)
		}
		return nil
	})
}
