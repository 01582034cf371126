package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
)

// startAlone runs a command with no other program in reach, and a folder of its own.
func startAlone(t *testing.T, attributes *syscall.SysProcAttr, args ...string) (p *process, leftNothing func()) {
	l := newLab(t, "a-b")
	before, folder := State(t, l.hosts["a"]), t.TempDir()
	cmd := exec.Command(binary, args...)
	cmd.Env, cmd.SysProcAttr = []string{"PATH=/nonexistent", "TMPDIR=" + folder}, attributes
	p = l.startCommand("a", cmd)
	return p, func() {
		l.unchanged("a", before)
		if files, _ := os.ReadDir(folder); len(files) > 0 {
			t.Errorf("files are left: %v", files)
		}
		if left := agentsUsing(fmt.Sprintf("/proc/%d/fd/", p.Pid())); len(left) > 0 {
			t.Errorf("agents are left: %v", left)
		}
	}
}

func agentsUsing(files string) (pids []int) {
	paths, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, path := range paths {
		var pid int
		if line, _ := os.ReadFile(path); strings.Contains(string(line), files) {
			_, _ = fmt.Sscanf(path, "/proc/%d/", &pid)
			pids = append(pids, pid)
		}
	}
	return pids
}

func TestDemo(t *testing.T) {
	p, leftNothing := startAlone(t, nil, "demo")
	if status := p.status(t); status != 0 {
		t.Errorf("exit status %d", status)
	}
	leftNothing()
	for _, text := range []string{"OPTIMUM", "flood", "without agents", "AWAY", "every flow is within 3%"} {
		Check(t, p.says(text)())
	}
}

func TestDemoInterrupted(t *testing.T) {
	p, leftNothing := startAlone(t, nil, "demo")
	Eventually(t, p.says("With 6 agents"))
	p.Signal(os.Interrupt)
	if status := p.status(t); status != 1 {
		t.Errorf("exit status %d", status)
	}
	leftNothing()
}

func TestDemoWithoutRoot(t *testing.T) {
	p, leftNothing := startAlone(t, &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}, "demo")
	if status := p.status(t); status != 1 {
		t.Errorf("exit status %d", status)
	}
	Check(t, p.says("needs root")())
	leftNothing()
}
