package traffic

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Client fetches one object from a web server, over HTTP/1.1. Like a browser or a proxy
// it keeps its connections, and it opens another whenever all are busy.
type Client struct {
	url      string
	size     int64
	timeout  time.Duration
	http     http.Client
	received atomic.Uint64
}

// NewClient takes the object's size in bytes, and how long a request may take.
func NewClient(dial func(kind, address string) (net.Conn, error), url string, size int, timeout time.Duration) *Client {
	return &Client{url: url, size: int64(size), timeout: timeout, http: http.Client{Transport: &http.Transport{
		DialContext:         func(_ context.Context, kind, address string) (net.Conn, error) { return dial(kind, address) },
		MaxIdleConnsPerHost: 1000,
	}}}
}

// Close ends the connections that have no request.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Delivered is the bits of objects that have been read, with the headers of their frames.
func (c *Client) Delivered() float64 { return FrameBits(int(c.received.Load())) }

// FrameBits is what that many bytes take in full frames of TCP over IPv4.
func FrameBits(bytes int) float64 { return float64(bytes) * 8 * FullFrame / float64(Spec{}.payload()) }

// Reply is the outcome of a request.
type Reply struct {
	Arrival time.Time
	// Took runs from the arrival to the object's last byte. It is the whole timeout
	// if the request failed, so that a failure never looks quick.
	Took time.Duration
	Err  error
}

// Arrivals gives the times of a Poisson process that has exactly n events in a while.
func Arrivals(random *rand.Rand, n int, while time.Duration) []time.Duration {
	times := make([]time.Duration, n)
	for i := range times {
		times[i] = time.Duration(random.Int64N(int64(while)))
	}
	slices.Sort(times)
	return times
}

// OpenLoop makes a request at each time after began, however many are still unanswered.
func (c *Client) OpenLoop(ctx context.Context, began time.Time, arrivals []time.Duration) ([]Reply, error) {
	timer, err := newFineTimer()
	if err != nil {
		return nil, err
	}
	defer timer.close()
	replies := make([]Reply, len(arrivals))
	var fetching sync.WaitGroup
	defer fetching.Wait()
	for i, after := range arrivals {
		arrival := began.Add(after)
		if err := errors.Join(timer.sleepUntil(arrival), ctx.Err()); err != nil {
			return nil, err
		}
		fetching.Go(func() { replies[i] = c.fetch(ctx, arrival) })
	}
	return replies, nil
}

// ClosedLoop makes one request at a time, with a pause after each reply, as a video player does.
func (c *Client) ClosedLoop(ctx context.Context, pause time.Duration, until time.Time) (replies []Reply) {
	for ; ctx.Err() == nil && time.Now().Before(until); time.Sleep(pause) {
		replies = append(replies, c.fetch(ctx, time.Now()))
	}
	return replies
}

func (c *Client) fetch(ctx context.Context, arrival time.Time) Reply {
	ctx, cancel := context.WithDeadline(ctx, arrival.Add(c.timeout))
	defer cancel()
	if err := c.get(ctx); err != nil {
		return Reply{arrival, c.timeout, err}
	}
	return Reply{arrival, time.Since(arrival), nil}
}

func (c *Client) get(ctx context.Context) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, c.url, nil)
	if err != nil {
		return err
	}
	response, err := c.http.Do(request)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("fetching %s: %s", c.url, response.Status)
	}
	n, err := io.Copy(io.Discard, countingReader{response.Body, &c.received})
	if err == nil && n != c.size {
		return fmt.Errorf("%s has %d bytes, want %d", c.url, n, c.size)
	}
	return err
}

type countingReader struct {
	io.Reader
	bytes *atomic.Uint64
}

func (r countingReader) Read(data []byte) (int, error) {
	n, err := r.Reader.Read(data)
	r.bytes.Add(uint64(n))
	return n, err
}
