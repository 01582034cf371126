package bus

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"log/slog"
	"maps"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

// maxObservers holds for those with the observers' login and for those without
// any, each on their own, so that neither can crowd out the other or the agents.
const maxObservers = 32

// authenticator checks each client of the embedded server, and sets its permissions.
type authenticator struct {
	agents, observers *credentials
	// ownToken admits the embedding agent, and never leaves the process.
	ownToken string
	// connected reports whether the server still has a client.
	connected func(id uint64) bool
	// relayed says where a client of the relay came from.
	relayed func(id uint64) (origin, bool)
	log     *slog.Logger

	mu                   sync.Mutex
	withLogin, anonymous observerSet
	lastWarning          time.Time
}

// observerSet holds the server's IDs of connected observers.
type observerSet map[uint64]bool

func newAuthenticator(config Config, agents *credentials) (*authenticator, error) {
	observers, err := loadCredentials(config.NATS.Observer, "", "", secretFiles{"nats.observer", config.Log})
	if err != nil {
		return nil, err
	}
	if secret := observers.secret(); secret != "" && secret == agents.secret() {
		return nil, fmt.Errorf("%w: nats.observer has the agents' secret; give observers their own", ErrCredentials)
	}
	return &authenticator{agents: agents, observers: observers, ownToken: rand.Text(), log: config.Log, withLogin: observerSet{}, anonymous: observerSet{}}, nil
}

// Check is called for every CONNECT, of which a client may send several.
func (a *authenticator) Check(client server.ClientAuthentication) bool {
	presented, from := client.GetOpts(), a.originOf(client)
	switch {
	case constantTimeEqual(presented.Token, a.ownToken):
	case from.needsTLS && client.GetTLSConnectionState() == nil:
		return a.refuse(client, "no TLS")
	// Before the agents: should a rotation make the two secrets one, it gives the lesser right.
	case a.observers.matches(client):
		return a.admitObserver(client, a.withLogin)
	case a.agents.matches(client):
	// A wrong secret is refused even here, or an agent with one would seem connected.
	case from.address.Addr().IsLoopback() && (a.agents.empty() || presented.Token+presented.Username+presented.Password == ""):
		return a.admitObserver(client, a.anonymous)
	default:
		return a.refuse(client, "wrong or missing credentials")
	}
	client.RegisterUser(&server.User{})
	return true
}

// admitObserver admits an observer if there is room.
func (a *authenticator) admitObserver(client server.ClientAuthentication, admitted observerSet) bool {
	a.mu.Lock()
	maps.DeleteFunc(admitted, func(id uint64, _ bool) bool { return id == client.GetID() || !a.connected(id) })
	room := len(admitted) < maxObservers
	if room {
		admitted[client.GetID()] = true
	}
	a.mu.Unlock()
	if !room {
		return a.refuse(client, "too many observers")
	}
	// With a list of what is allowed, the server would refuse "fairway.>" outright.
	// With one of what is denied, it leaves the control messages out.
	client.RegisterUser(&server.User{Permissions: &server.Permissions{
		Publish:   &server.SubjectPermission{Deny: []string{">"}},
		Subscribe: &server.SubjectPermission{Deny: []string{subjectPrefix("*") + "ctl.>"}},
	}})
	return true
}

// refuse logs nothing that the client sent, and once a minute at most.
func (a *authenticator) refuse(client server.ClientAuthentication, cause string) bool {
	a.mu.Lock()
	due := time.Since(a.lastWarning) >= time.Minute
	if due {
		a.lastWarning = time.Now()
	}
	a.mu.Unlock()
	if due {
		a.log.Warn("the embedded NATS server refused a client", "from", a.originOf(client).address.String(), "cause", cause)
	}
	return false
}

// matches reports whether the client has shown every part of the login.
func (c *credentials) matches(client server.ClientAuthentication) bool {
	presented := client.GetOpts()
	if c.certificate != nil {
		if state := client.GetTLSConnectionState(); state == nil || len(state.VerifiedChains) == 0 {
			return false
		}
	}
	switch {
	case c.token != nil:
		return constantTimeEqual(presented.Token, c.token())
	case c.password != nil:
		// Without a user in the file, each node gives its own name.
		return constantTimeEqual(presented.Password, c.password()) && (c.login.User == "" || presented.Username == c.login.User)
	}
	return c.certificate != nil
}

// secret is the token or the password, if there is one.
func (c *credentials) secret() string {
	switch {
	case c.token != nil:
		return c.token()
	case c.password != nil:
		return c.password()
	}
	return ""
}

// constantTimeEqual takes a time that tells nothing of either content or length.
func constantTimeEqual(a, b string) bool {
	x, y := sha256.Sum256([]byte(a)), sha256.Sum256([]byte(b))
	return subtle.ConstantTimeCompare(x[:], y[:]) == 1
}

// originOf allows nothing to a client that is neither the listener's nor, any longer, the relay's.
func (a *authenticator) originOf(client server.ClientAuthentication) origin {
	if from, relayed := a.relayed(client.GetID()); relayed {
		return from
	}
	address := tcpAddress(client.RemoteAddress())
	return origin{address: address, needsTLS: !address.IsValid()}
}
