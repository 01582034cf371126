package e2e

import "strings"

// failOnRace reads a process's output, since a race shows in the exit status only
// of one that is not killed.
func (l *lab) failOnRace(host string, p *process) {
	if strings.Contains(p.String(), "WARNING: DATA RACE") {
		l.Errorf("a process on %s reported a data race", host)
	}
}
