package bus

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/fairway-net/fairway/internal/peers"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/internal/wire"
	"github.com/fairway-net/fairway/network"
)

func withMaxPayload(t *testing.T, limit int32) network.NATS {
	url := freeURL(t)
	startPlainServer(t, url, server.Options{MaxPayload: limit})
	return network.NATS{URLs: []string{url}}
}

func TestPathsAndObservationsAreSplit(t *testing.T) {
	settings := withMaxPayload(t, 256)
	a, b := open(t, "a", settings), open(t, "b", settings)
	a.reaches(t, "b", b)
	var routes []wire.Route
	var flows []wire.FlowObservation
	for i := range wire.FlowID(100) {
		routes = append(routes, wire.Route{Flow: i, Hops: []wire.Hop{{Link: "core", Share: 1}}})
		flows = append(flows, wire.FlowObservation{Flow: i, Rate: 1e6})
	}
	sender := peers.NewEndpoint("a", 1, func(to string, m *wire.Message) { a.Send(to, m.Encode(nil)) })
	sender.Post("b", wire.Message{Kind: wire.Routes, Ask: true, Routes: routes})
	sender.Post("b", wire.Message{Kind: wire.Observations, Observations: []wire.LinkObservation{
		{Link: "east", WholePeriod: true, Flows: flows}, {Link: "west", WholePeriod: true, Flows: flows[:3]},
	}})
	sender.Post("b", wire.Message{Kind: wire.Routes, Routes: routes[:1]}) // It must not seem older than the parts.
	sender.Post("b", wire.Message{Kind: wire.Goodbye})

	var gotRoutes []wire.Route
	gotFlows, asks, filter := map[string][]wire.FlowObservation{}, 0, peers.ReplayFilter{}
	Eventually(t, func() error {
		for len(b.Inbox()) > 0 {
			m, err := wire.Decode((<-b.Inbox()).Data)
			switch {
			case err != nil: // One of those of reaches.
				continue
			case m.Kind == wire.Goodbye && m.Seq == sender.Seq():
				return nil
			case !filter.Accept("a", m, 0):
				t.Errorf("a receiver drops %+v", m)
			case m.Ask:
				asks++
			}
			gotRoutes = append(gotRoutes, m.Routes...)
			for _, link := range m.Observations {
				key := fmt.Sprint(link.Link, " ", link.WholePeriod)
				gotFlows[key] = append(gotFlows[key], link.Flows...)
			}
		}
		return errors.New("the last message does not arrive under its own number")
	})
	if !reflect.DeepEqual(gotRoutes, append(routes, routes[0])) || asks != 1 {
		t.Errorf("%d asks with the routes %v", asks, gotRoutes)
	}
	if !reflect.DeepEqual(gotFlows, map[string][]wire.FlowObservation{"east true": flows, "west true": flows[:3]}) {
		t.Errorf("the observations are %v", gotFlows)
	}
	Check(t, a.Health())
}

func TestWhatCannotBeSentIsReported(t *testing.T) {
	settings := withMaxPayload(t, 400)
	long := slices.Repeat([]string{"a-link-of-a-long-path"}, 30)
	prices := wire.Message{Kind: wire.Prices, Quotes: slices.Repeat([]wire.LinkQuote{{Link: "core", Price: 1}}, 100)}
	route := wire.Message{Kind: wire.Routes, Routes: []wire.Route{{Hops: slices.Repeat([]wire.Hop{{Link: "core", Share: 1}}, 100)}}}
	for want, send := range map[string]func(member){
		fmt.Sprintf("ctl.b.a takes %d bytes; raise the server's max_payload from 400", len(prices.Encode(nil))): func(a member) {
			a.Send("b", prices.Encode(nil))
		},
		"ctl.@all.a takes":              func(a member) { a.Send(wire.Everyone, route.Encode(nil)) },
		"flow.far takes":                func(a member) { a.Publish([]Status{FlowStatus{Name: "far", Path: long}}) },
		"link.core: json: unsupported ": func(a member) { a.Publish([]Status{LinkStatus{Name: "core", Price: math.Inf(1)}}) },
	} {
		a := open(t, "a", settings)
		Eventually(t, a.Health)
		send(a)
		a.complains(t, want)
		if !errors.Is(a.Health(), ErrNotSent) {
			t.Errorf("%v is not ErrNotSent", a.Health())
		}
		a.publisher.mu.Lock()
		a.publisher.unsentUntil = a.publisher.unsentUntil.Add(-2 * unsentLasts)
		a.publisher.mu.Unlock()
		Check(t, a.Health())
	}
}

func TestNodeStatusGetsThrough(t *testing.T) {
	problems := []string{strings.Repeat("<long>", 100), "short", strings.Repeat("x", 200)}
	for limit, want := range map[int32][]string{
		4096: problems,
		512:  {"short", problems[2], "the NATS server's max_payload of 512 hides 1 problem; see the agent's log"},
		256:  {"short", "the NATS server's max_payload of 256 hides 2 problems; see the agent's log"},
		128:  {"max_payload"},
	} {
		settings := withMaxPayload(t, limit)
		a := open(t, "a", settings)
		statuses, err := Watch(t.Context(), "company", settings)
		Check(t, err)
		Eventually(t, a.Health)
		given := slices.Clone(problems)
		a.Publish([]Status{NodeStatus{Name: "a", State: "degraded", Problems: given}})
		select {
		case status := <-statuses:
			if got, _ := status.(NodeStatus); got.State != "degraded" || !slices.Equal(got.Problems, want) || !slices.Equal(given, problems) {
				t.Errorf("under %d bytes: %+v", limit, got)
			}
		case <-time.After(30 * time.Second):
			t.Fatalf("under %d bytes nothing arrives: %v", limit, a.Health())
		}
	}
}
