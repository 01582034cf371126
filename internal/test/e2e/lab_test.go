package e2e

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

func TestLabOnAbilene(t *testing.T) {
	Need(t)
	const topology = "../../../../shared/topologies/sndlib/abilene.txt"
	if _, err := os.Stat(topology); err != nil {
		t.Skip(err)
	}
	folder := t.TempDir()
	file, rates, figure := filepath.Join(folder, "abilene.yaml"), filepath.Join(folder, "rates.csv"), filepath.Join(folder, "rates.svg")
	text, err := exec.Command(binary, "import", topology).Output()
	Check(t, err)
	Check(t, os.WriteFile(file, text, 0o600))

	p, leftNothing := startAlone(t, nil, "lab", file, "--window", "3s", "--hold", "4", "--windows", "16", "--csv", rates, "--plot", figure)
	Eventually(t, p.says("settling"))
	if agents := agentsUsing(fmt.Sprintf("/proc/%d/fd/", p.Pid())); len(agents) != 12 {
		t.Errorf("%d agents run", len(agents))
	}
	status := p.status(t)
	leftNothing()
	if status != 0 {
		t.Fatalf("exit status %d", status)
	}

	// The optimum comes from the imported file, so that it checks the lab's scaling too.
	var optimum struct {
		Flows []struct {
			Rate float64 `json:"rate_bps"`
		}
	}
	text, err = exec.Command(binary, "solve", file, "--json").Output()
	Check(t, err)
	Check(t, json.Unmarshal(text, &optimum))
	text, err = os.ReadFile(rates)
	Check(t, err)
	rows, err := csv.NewReader(strings.NewReader(string(text))).ReadAll()
	Check(t, err)
	hits := 0
	for i, row := range rows[1:] {
		measured, _ := strconv.ParseFloat(row[4], 64)
		scale, _ := strconv.ParseFloat(row[7], 64)
		if math.Abs(measured/scale/optimum.Flows[i].Rate-1) <= 0.05 {
			hits++
		}
	}
	t.Logf("%d flows are within 5%%", hits)
	if len(rows) != 1+132 || hits < 126 {
		t.Errorf("the rates are\n%s", text)
	}
	if text, _ := os.ReadFile(figure); !strings.Contains(string(text), "of 132 flows") {
		t.Errorf("the figure is\n%s", text)
	}
}

func TestLabReportsAMiss(t *testing.T) {
	file := filepath.Join(t.TempDir(), "network.yaml")
	// No bucket can be as slow as this flow's max.
	Check(t, os.WriteFile(file, []byte("links: [{name: a, capacity: 1mbit}]\nflows: [{name: tiny, path: [a], max: 1kbit}]"), 0o600))
	p, leftNothing := startAlone(t, nil, "lab", file, "--settle", "0s", "--window", "1s", "--windows", "2")
	if status := p.status(t); status != 1 {
		t.Errorf("exit status %d", status)
	}
	for _, text := range []string{"No bucket goes below", "Window 2 of", "missed the optimum: 0 of 1 flow"} {
		Check(t, p.says(text)())
	}
	leftNothing()
}

func TestLabShapesTheUsersOwnProgram(t *testing.T) {
	Need(t, "nsenter", "iperf3")
	p, leftNothing := startAlone(t, nil, "lab", "../../../examples/two-routers.yaml", "--traffic", "none")
	Eventually(t, p.says("until Ctrl-C"))
	printed := func(pattern string, more ...string) *exec.Cmd {
		line := regexp.MustCompile(`sudo (nsenter \S+ ` + pattern + `)`).FindStringSubmatch(p.String())
		if line == nil {
			t.Fatalf("no %q", pattern)
		}
		words := append(strings.Fields(line[1]), more...)
		return exec.CommandContext(t.Context(), words[0], words[1:]...)
	}
	Holds(t, 2, func() error {
		server := printed(`iperf3 --server[^&]*`)
		Check(t, server.Start())
		defer func() { _, _ = server.Process.Kill(), server.Wait() }()
		var result struct {
			End struct {
				Received struct {
					Rate network.Rate `json:"bits_per_second"`
				} `json:"sum_received"`
			}
		}
		Eventually(t, func() error {
			text, err := printed(`iperf3 --client.*`, "--time", "2", "--json").Output()
			if err != nil || json.Unmarshal(text, &result) != nil || result.End.Received.Rate == 0 {
				return fmt.Errorf("iperf3 failed:\n%s", text)
			}
			return nil
		})
		// The first flow has a max of 10 Mbit/s on a link of 50. iperf3 counts no headers.
		return within(0.05, []network.Rate{result.End.Received.Rate * 1514 / 1448}, 10)
	})
	p.Signal(os.Interrupt)
	if status := p.status(t); status != 0 {
		t.Errorf("exit status %d", status)
	}
	leftNothing()
}

func TestLabKilled(t *testing.T) {
	p, leftNothing := startAlone(t, nil, "lab", "../../../examples/parking-lot.yaml", "--scale", "0.1")
	Eventually(t, p.says("settling"))
	files := fmt.Sprintf("/proc/%d/fd/", p.Pid())
	if agents := agentsUsing(files); len(agents) != 3 {
		t.Errorf("%d agents run", len(agents))
	}
	p.Kill()
	Eventually(t, func() error {
		if left := agentsUsing(files); len(left) > 0 {
			return fmt.Errorf("agents are left: %v", left)
		}
		return nil
	})
	leftNothing()
}
