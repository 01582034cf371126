// Testlog reads what `go test -json` writes.
//
//	testlog show
//	testlog check [-excuse PATTERN] LOG...
//
// Show prints its input as a plain `go test` would, and the skipped tests too.
//
// Check fails unless every test of the module in the current directory has passed
// in one of the logs, and failed in none. A test may skip on a machine that lacks
// what it needs, since that leaves it to pass on another. It need not pass at all
// if its reason for skipping matches PATTERN.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"regexp"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "testlog:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	switch {
	case len(args) == 1 && args[0] == "show":
		return show(os.Stdout, os.Stdin)
	case len(args) > 1 && args[0] == "check":
		return runCheck(args[1:])
	}
	return errors.New("usage: testlog show | testlog check [-excuse PATTERN] LOG")
}

func runCheck(args []string) error {
	var excuse *regexp.Regexp
	flags := flag.NewFlagSet("check", flag.ExitOnError)
	flags.Func("excuse", "accept a skip whose reason matches this `pattern`", func(pattern string) (err error) {
		excuse, err = regexp.Compile(pattern)
		return err
	})
	if err := flags.Parse(args); err != nil {
		return err
	}
	tests, err := declaredTests(os.DirFS("."))
	if err != nil {
		return err
	}
	all := newTally(tests)
	for _, path := range flags.Args() {
		log, err := os.Open(path)
		if err != nil {
			return err
		}
		if err := errors.Join(readLog(log, all.add), log.Close()); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
	}
	return all.report(os.Stdout, excuse)
}
