package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/fairway-net/fairway/bus"
	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

const (
	viewsFile = `
nats: {urls: ["nats://$s:4222"], server: s, token_file: token}
links:
  - {name: core, node: r, interface: to-d, capacity: 20mbit}
flows:
  - {name: backup, node: s, match: {dst: $d, dst_port: 5201}, path: [core]}
  - {name: web, node: s, match: {dst: $d, dst_port: 5202}, path: [core], weight: 3}
`
	viewsIdleFlow = "  - {name: idle, node: s, match: {dst: $d, dst_port: 5203}, path: [core]}\n"
)

// view runs a command as a user who can read the network file, and no secret.
func (l *lab) view(host string, args ...string) (status int, output string) {
	l.Helper()
	folder := filepath.Dir(l.config)
	Check(l, errors.Join(os.Chmod(filepath.Dir(folder), 0o755), os.Chmod(folder, 0o755), os.Chmod(l.config, 0o644)))
	cmd := exec.Command(binary, append(args, "--config", l.config)...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	p := l.startCommand(host, cmd)
	return p.status(l), p.String()
}

func TestViewsOfALiveNetwork(t *testing.T) {
	l := newLab(t, "s-r", "r-d:20mbit")
	l.write(viewsFile + viewsIdleFlow)
	l.agents["s"] = l.startCommand("s", l.agentCommand("s", "--metrics", "127.0.0.1:9469"))
	Eventually(t, l.agents["s"].says("msg=running"))
	l.start("r")
	l.tcp("s", "d", 5201)
	l.tcp("s", "d", 5202)

	has := func(code, wantCode int, text string, patterns ...string) error {
		for _, pattern := range patterns {
			if code != wantCode || !regexp.MustCompile(pattern).MatchString(text) {
				return fmt.Errorf("want status %d and %q, got %d and:\n%s", wantCode, pattern, code, text)
			}
		}
		return nil
	}
	prints := func(command string, want int, patterns ...string) {
		t.Helper()
		Eventually(t, func() error {
			status, output := l.view("s", strings.Fields(command)...)
			return has(status, want, output, patterns...)
		})
	}
	dial := func(_ context.Context, kind, address string) (net.Conn, error) {
		return l.hosts["s"].Dial(kind, address)
	}
	client := http.Client{Timeout: 10 * time.Second, Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}
	get := func(path string) (int, string) {
		response, err := client.Get("http://127.0.0.1:9469" + path)
		Check(t, err)
		body, err := io.ReadAll(response.Body)
		Check(t, errors.Join(err, response.Body.Close()))
		return response.StatusCode, string(body)
	}
	serves := func(path string, want int, patterns ...string) {
		t.Helper()
		Eventually(t, func() error {
			code, body := get(path)
			return has(code, want, body, patterns...)
		})
	}

	Holds(t, holdWindows, func() error {
		status, output := l.view("s", "status", "--json")
		var got struct {
			Flows []bus.FlowStatus
			Links []bus.LinkStatus
		}
		// The warning about the idle flow follows the object.
		if err := json.NewDecoder(strings.NewReader(output)).Decode(&got); err != nil || status != 0 || len(got.Flows) != 3 || len(got.Links) != 1 {
			return fmt.Errorf("status %d:\n%s", status, output)
		}
		return within(0.05, []network.Rate{network.Rate(got.Flows[0].Rate), network.Rate(got.Flows[1].Measured), network.Rate(got.Links[0].Load)}, 4.9, 14.7, 19.6)
	})
	prints("status --strict", 1, `! idle .* NEVER MATCHED`, "has 1 warning")
	// Only on the server's own node can one watch without a login.
	status, output := l.view("d", "status")
	Check(t, has(status, 1, output, "refuses to be watched", "nats.observer"))
	// Two fifths of 19.6 Mbit/s.
	prints("explain backup", 0, "Link core limits it", `web +s +3 `, `weight were 2, not 1 +7\.8\d* Mbit/s`)
	serves("/metrics", 200, `fairway_flow_allowed_bytes_per_second\{flow="backup".*\} 6[01]\d{4}\b`, `fairway_flow_sent_bytes_total\{flow="web".*\} [1-9]`, `flow="idle"`)
	serves("/readyz", 200, "running")

	l.reload(viewsFile, "s", "r")
	prints("status --strict", 0, "2 of 2 nodes")
	if _, body := get("/metrics"); strings.Contains(body, `flow="idle"`) {
		t.Errorf("a removed flow still has series:\n%s", body)
	}

	l.agents["r"].Kill()
	serves("/readyz", 503, "no answer from the agents of: r")
	serves("/healthz", 200, "degraded")
	prints("explain backup --timeout 1s", 0, "no price comes from core on r")
	prints("status --json --timeout 1s", 0, `"load_bps":null.*"silent":true`, "silent nodes: r")
	l.stop("s")
}
