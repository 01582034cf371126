package traffic

import (
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
)

const objectSize = 3000

func serve(t *testing.T, timeout time.Duration, handler http.HandlerFunc) *Client {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	client := NewClient(net.Dial, server.URL, objectSize, timeout)
	t.Cleanup(client.Close)
	return client
}

func TestArrivalsFollowTheirSeedAndHaveExponentialGaps(t *testing.T) {
	const n, while = 10000, 10000 * time.Second
	times := Arrivals(rand.New(rand.NewPCG(5, 0)), n, while)
	if !slices.Equal(times, Arrivals(rand.New(rand.NewPCG(5, 0)), n, while)) || !slices.IsSorted(times) || len(times) != n {
		t.Fatal("the same seed must give the same arrivals, in order")
	}
	long := 0
	for i := 1; i < n; i++ {
		if times[i]-times[i-1] > time.Second {
			long++
		}
	}
	if long < 3500 || long > 3850 {
		t.Errorf("%d of %d gaps are over the mean, want one in e", long, n)
	}
}

func TestOpenLoopDoesNotWaitForRepliesAndTimesFromTheArrival(t *testing.T) {
	arrivals := []time.Duration{-time.Second, 0, 20 * time.Millisecond}
	var asked sync.WaitGroup
	asked.Add(len(arrivals))
	client := serve(t, time.Minute, func(w http.ResponseWriter, _ *http.Request) {
		asked.Done()
		asked.Wait()
		_, _ = w.Write(make([]byte, objectSize))
	})
	replies, err := client.OpenLoop(t.Context(), time.Now(), arrivals)
	Check(t, err)
	for i, r := range replies {
		if least := arrivals[2] - arrivals[i]; r.Err != nil || r.Took < least {
			t.Errorf("reply %d is %+v, want one after at least %v", i, r, least)
		}
	}
	if got, want := client.Delivered(), FrameBits(3*objectSize); got != want {
		t.Errorf("%v bits were delivered, want %v", got, want)
	}
}

func TestAFailedRequestTakesTheWholeTimeout(t *testing.T) {
	const timeout = 100 * time.Millisecond
	for name, handler := range map[string]http.HandlerFunc{
		"refused": func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusForbidden)
			_, _ = w.Write(make([]byte, objectSize))
		},
		"short":      func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, objectSize-1)) },
		"unanswered": func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
	} {
		replies, err := serve(t, timeout, handler).OpenLoop(t.Context(), time.Now(), []time.Duration{0})
		Check(t, err)
		if r := replies[0]; r.Err == nil || r.Took != timeout {
			t.Errorf("%s: %+v", name, r)
		}
	}
}

func TestClosedLoopPausesAndKeepsItsConnection(t *testing.T) {
	const pause = 5 * time.Millisecond
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, objectSize)) }))
	defer server.Close()
	var dials atomic.Int32
	client := NewClient(func(kind, address string) (net.Conn, error) {
		dials.Add(1)
		return net.Dial(kind, address)
	}, server.URL, objectSize, time.Minute)
	defer client.Close()
	var replies []Reply
	for len(replies) < 3 {
		replies = append(replies, client.ClosedLoop(t.Context(), pause, time.Now().Add(4*pause))...)
	}
	for i, r := range replies[1:] {
		if gap := r.Arrival.Sub(replies[i].Arrival) - replies[i].Took; r.Err != nil || gap < pause {
			t.Errorf("request %d came %v after the last reply: %v", i+1, gap, r.Err)
		}
	}
	if dials.Load() != 1 {
		t.Errorf("%d connections, want 1", dials.Load())
	}
}
