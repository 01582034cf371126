package e2e

import (
	"os"
	"os/exec"
	"runtime/debug"
	"slices"
	"strings"
)

// buildCommand builds the binary: as a release does, or with the race detector
// if these tests have it.
func buildCommand(path string) *exec.Cmd {
	race, cgo := "-race=false", "CGO_ENABLED=0"
	info, ok := debug.ReadBuildInfo()
	if ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		race, cgo = "-race", "CGO_ENABLED=1"
	}
	build := exec.Command("go", "build", race, "-o", path, "github.com/fairway-net/fairway/cmd/fairway")
	build.Env = append(os.Environ(), cgo)
	return build
}

// failOnRace reads a process's output, since a race shows in the exit status only
// of one that is not killed.
func (l *lab) failOnRace(host string, p *process) {
	if strings.Contains(p.String(), "WARNING: DATA RACE") {
		l.Errorf("a process on %s reported a data race", host)
	}
}
