package bus

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

func TestListenHosts(t *testing.T) {
	for _, c := range []struct{ urls, listen, want string }{
		{"nats://localhost:4222", "", "127.0.0.1"},
		{"nats://192.0.2.1:4222 nats://[2001:db8::1]:4222 nats://router.example:4222", "", "192.0.2.1 2001:db8::1 router.example"},
		{"nats://192.0.2.1:4222 nats://0.0.0.0:4222", "", "0.0.0.0"},
		{"nats://router.example:4222", "::ffff:192.0.2.1 192.0.2.2", "192.0.2.1 192.0.2.2"},
		{"nats://192.0.2.1:4222", "192.0.2.2 ::", "::"},
		{"nats://127.0.0.1:4222 nats://127.0.0.1:4223", "", ""},
	} {
		config := Config{NATS: network.NATS{URLs: strings.Fields(c.urls)}}
		for address := range strings.FieldsSeq(c.listen) {
			config.Listen = append(config.Listen, addressOf(address))
		}
		if got, _, err := listenHosts(config); strings.Join(got, " ") != c.want || (err != nil) != (c.want == "") {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
	}
}

// answersAt is the condition that, of 127.0.0.1 to 127.0.0.4, these have a listener on the URL's port.
func answersAt(url string, want ...int) func() error {
	return func() error {
		var got []int
		for n := 1; n <= 4; n++ {
			if conn, err := net.Dial("tcp", fmt.Sprintf("127.0.0.%d:%d", n, addressIn(url).Port())); err == nil {
				got = append(got, n)
				_ = conn.Close()
			}
		}
		if !slices.Equal(got, want) {
			return fmt.Errorf("the server answers at 127.0.0.%v, want %v", got, want)
		}
		return nil
	}
}

func TestListensOnEachURLAndNoMore(t *testing.T) {
	settings := withTokens(t)
	url := settings.URLs[0]
	settings.URLs = []string{withHost(url, "127.0.0.2"), withHost(url, "127.0.0.3")}
	hub := open(t, "hub", settings)
	Check(t, answersAt(url, 1, 2, 3)())
	settings.URLs = settings.URLs[1:]
	edge := open(t, "edge", settings)
	edge.reaches(t, "hub", hub)
	hub.reaches(t, "edge", edge)
	Check(t, hub.Health())
	ends(t, hub.stop)
	Check(t, answersAt(url)())
}

func TestListenReplacesTheURLs(t *testing.T) {
	settings := withTokens(t)
	url := settings.URLs[0]
	settings.URLs = []string{withHost(url, "127.0.0.2")}
	Eventually(t, openWith(t, Config{Node: "hub", NATS: settings, Listen: []netip.Addr{addressOf("127.0.0.3")}}).Health)
	Check(t, answersAt(url, 1, 3)())

	_, err := Open(Config{Node: "hub", NATS: network.NATS{URLs: []string{freeURL(t)}, Server: "hub"}, Listen: []netip.Addr{netip.IPv4Unspecified()}})
	Check(t, wantError(err, "beyond loopback"))
}

func TestListenersFollowAName(t *testing.T) {
	t.Parallel()
	var dns mockDNS
	dns.answer("0.0.0.0")
	settings := withTokens(t)
	url := settings.URLs[0]
	settings.URLs = []string{withHost(url, "hub.invalid")}
	hub := openWith(t, Config{Node: "hub", NATS: settings, resolver: dns.resolver()})
	hub.complains(t, "not listening on hub.invalid: lookup")
	Check(t, answersAt(url, 1)())
	for _, n := range []int{2, 3} {
		dns.answer(fmt.Sprint("127.0.0.", n))
		Eventually(t, answersAt(url, 1, n))
		hub.complains(t, fmt.Sprintf("means 127.0.0.%d, which other hosts cannot reach", n))
	}
	if !errors.Is(hub.Health(), ErrNotListening) {
		t.Errorf("%v is not ErrNotListening", hub.Health())
	}
}

func TestServerStartsAndStopsWithoutDNS(t *testing.T) {
	var dns mockDNS
	var hub member
	settings := withTokens(t)
	local := settings
	settings.URLs = []string{withHost(local.URLs[0], "hub.invalid")}
	ends(t, func() { hub = openWith(t, Config{Node: "hub", NATS: settings, resolver: dns.resolver()}) })
	hub.complains(t, "no usable answer from DNS")
	hub.isWatched(t, local)
	ends(t, hub.stop)
}

func TestRelayDemandsTLS(t *testing.T) {
	ca, settings := newAuthority(t), withTokens(t)
	url := secureURL(t)
	var dns mockDNS
	dns.answer("127.0.0.2")
	settings.URLs, settings.CAFile = []string{withHost(url, "hub.invalid")}, ca.file
	hub := openWith(t, Config{Node: "hub", NATS: withCertificate(t, settings, ca, "hub.invalid"), resolver: dns.resolver()})
	openWith(t, Config{Node: "edge", NATS: withCertificate(t, settings, ca, "edge"), resolver: dns.resolver()}).reaches(t, "hub", hub)

	conn, err := net.Dial("tcp", addressIn(withHost(url, "127.0.0.2")).String())
	Check(t, err)
	defer func() { _ = conn.Close() }()
	_, err = fmt.Fprintf(conn, "CONNECT {\"auth_token\": %q}\r\n", observerToken)
	Check(t, err)
	reply := make([]byte, 4096)
	n, _ := io.ReadAtLeast(conn, reply, len(reply))
	if got := string(reply[:n]); !strings.Contains(got, `"tls_required":true`) || !strings.Contains(got, "Authorization Violation") {
		t.Errorf("a login in clear gets %q", got)
	}
}

func TestWatchTurnsToLoopbackForItsOwnServerOnly(t *testing.T) {
	settings := withTokens(t)
	url := settings.URLs[0]
	settings.URLs = []string{withHost(url, "127.0.0.2")}
	hub := openWith(t, Config{Node: "hub", NATS: settings, Listen: []netip.Addr{addressOf("127.0.0.3")}})
	hub.isWatched(t, settings)
	_, err := Watch(t.Context(), "another", settings)
	Check(t, wantError(err, "nothing listens there"))

	// A login that the server would refuse shows that none is sent there.
	settings.Observer.TokenFile = secretFile(t, hush+"-wrong")
	hub.isWatched(t, settings)
	if strings.Contains(hub.log.String(), "refused") {
		t.Error(hub.log)
	}
	_, err = plainClient(t, url, nats.Token(hush+"-wrong"))
	Check(t, wantError(err, "Authorization Violation"))
}
