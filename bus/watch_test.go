package bus

import (
	"context"
	"reflect"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

func TestWatchDecodesEachKindAndNothingElse(t *testing.T) {
	settings := withTokens(t)
	hub := open(t, "hub", settings)
	Eventually(t, hub.Health)
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	statuses, err := Watch(ctx, "company", settings)
	Check(t, err)

	conn, err := plainClient(t, settings.URLs[0], nats.Token(agentToken))
	Check(t, err)
	Check(t, conn.Publish("fairway.company.flow.f", []byte("not JSON")))
	Check(t, conn.Publish("fairway.company.node.edge", []byte(`{"name": "hub"}`)))
	Check(t, conn.Publish("fairway.other.node.hub", []byte(`{"name": "hub"}`)))
	Check(t, conn.Flush())
	sent := []Status{
		FlowStatus{Name: "f", Rate: 5e6, Path: []string{"core"}}, LinkStatus{Name: "core", Price: 0.5}, NodeStatus{Name: "hub", State: "running"},
	}
	hub.Publish(sent)
	for _, want := range sent {
		if got := <-statuses; !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
	cancel()
	if got, open := <-statuses; open {
		t.Errorf("got %+v after the end", got)
	}
}

func TestWatchFallsBackToOtherLogins(t *testing.T) {
	settings := withTokens(t)
	hub := open(t, "hub", settings)
	settings.Observer.TokenFile = secretFile(t, hush+"-wrong")
	hub.isWatched(t, settings)
	settings.Agent.TokenFile = "/absent"
	hub.isWatched(t, settings)
}

func TestWatchOutlivesTheServer(t *testing.T) {
	settings := withTokens(t)
	first := open(t, "hub", settings)
	statuses, err := Watch(t.Context(), "company", settings)
	Check(t, err)
	first.stop()
	second := open(t, "hub", settings)
	deadline := time.After(30 * time.Second)
	for {
		second.Publish([]Status{NodeStatus{Name: "hub"}})
		select {
		case _, open := <-statuses:
			if !open {
				t.Error("the channel was closed")
			}
			return
		case <-deadline:
			t.Fatal("nothing is seen of the new server")
		case <-time.After(20 * time.Millisecond):
		}
	}
}

func TestWatchNamesTheServerThatIsDown(t *testing.T) {
	url := freeURL(t)
	_, err := Watch(t.Context(), "company", network.NATS{URLs: []string{url}, Server: "hub"})
	Check(t, wantError(err, "cannot reach NATS at "+url))
	Check(t, wantError(err, "the agent of hub"))
}
