package bus

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/fairway-net/fairway/internal/text/label"
)

// unsentLasts makes one problem of messages that come only now and then, as learned paths do.
const unsentLasts = 10 * time.Second

// ErrNotSent marks the error of a message that can never be sent, such as one that is over
// the server's max_payload and cannot be split.
var ErrNotSent = errors.New("a NATS message was not sent")

// publisher fits messages to the server's max_payload, and remembers those that it cannot
// send. Any other failure to publish is that of the session, which reports it.
type publisher struct {
	splitter splitter
	encoded  bytes.Buffer

	mu sync.Mutex
	// unsent is about the largest of the recent ones, which says what limit would do.
	unsent      error
	unsentSize  int
	unsentUntil time.Time
}

func (p *publisher) control(conn *nats.Conn, m *nats.Msg) {
	for _, part := range p.splitter.split(m.Data, int(conn.MaxPayload())) {
		p.send(conn, m.Subject, part)
	}
}

func (p *publisher) status(conn *nats.Conn, subject string, status Status) {
	if node, isNode := status.(NodeStatus); isNode {
		status = shorten(node, int(conn.MaxPayload()))
	}
	p.encoded.Reset()
	if err := json.NewEncoder(&p.encoded).Encode(status); err != nil {
		p.noteUnsent(0, fmt.Errorf("%w: %s: %w", ErrNotSent, subject, err))
		return
	}
	p.send(conn, subject, bytes.TrimSpace(p.encoded.Bytes()))
}

func (p *publisher) send(conn *nats.Conn, subject string, data []byte) {
	if err := conn.Publish(subject, data); errors.Is(err, nats.ErrMaxPayload) {
		p.noteUnsent(len(data), fmt.Errorf("%w: %s takes %d bytes; raise the server's max_payload from %d",
			ErrNotSent, subject, len(data), conn.MaxPayload()))
	}
}

func (p *publisher) noteUnsent(size int, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	// Sizes vary with the numbers in a message, so a smaller one takes over before the report would lapse.
	if now := time.Now(); size >= p.unsentSize || p.unsentUntil.Sub(now) < unsentLasts {
		p.unsent, p.unsentSize, p.unsentUntil = err, size, now.Add(unsentLasts+unsentLasts/2)
	}
}

func (p *publisher) problem() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Now().After(p.unsentUntil) {
		return nil
	}
	return p.unsent
}

// shorten leaves out the longest of a node's problems until its status fits, and says so in
// their place. That status is how observers learn of any other message that does not fit.
func shorten(status NodeStatus, limit int) NodeStatus {
	fits := func() bool {
		data, _ := json.Marshal(status) // What JSON refuses is reported when it is sent.
		return len(data) <= limit
	}
	if len(status.Problems) == 0 || fits() {
		return status
	}
	all := slices.SortedStableFunc(slices.Values(status.Problems), func(a, b string) int { return len(a) - len(b) })
	// Every problem takes room, so the search can begin where their text alone would fit.
	kept := 0
	for size := len(all[0]); kept < len(all)-1 && size < limit; size += len(all[kept]) {
		kept++
	}
	for ; kept >= 0; kept-- {
		notice := fmt.Sprintf("the NATS server's max_payload of %d hides %s; see the agent's log", limit, label.Count(len(all)-kept, "problem"))
		status.Problems = slices.Concat(all[:kept], []string{notice})
		if fits() {
			return status
		}
	}
	status.Version, status.Problems = "", []string{"max_payload"}
	return status
}
