package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/fairway-net/fairway/internal/lab"
)

// inNamespaces runs a command that builds a testbed: as root, and until a signal.
func inNamespaces(command *cobra.Command, run func(context.Context) error) error {
	if os.Geteuid() != 0 {
		return throughSudo(command)
	}
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(command.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()
	err := run(ctx)
	switch {
	case err != nil && ctx.Err() != nil && !errors.Is(err, lab.ErrMissed):
		return errors.New("interrupted; nothing is left behind")
	case errors.Is(err, syscall.EPERM):
		return fmt.Errorf("%w; the %s needs root with CAP_SYS_ADMIN, CAP_NET_ADMIN and CAP_BPF, which a container may lack", err, command.Name())
	}
	return err
}

// checkOutputsOfRoot is [checkOutputs] for a command that will start again as
// root, who may write where this user may not.
func checkOutputsOfRoot(input, csvPath, svgPath string) error {
	err := checkOutputs(input, csvPath, svgPath)
	if os.Geteuid() != 0 && errors.Is(err, fs.ErrPermission) {
		return checkEndings(csvPath, svgPath)
	}
	return err
}

// throughSudo replaces this process, and returns only if it cannot.
func throughSudo(command *cobra.Command) error {
	reason := "the " + command.Name() + " needs root, to create network namespaces and load eBPF programs"
	sudo, err := exec.LookPath("sudo")
	if err != nil {
		return errors.New(reason + ", and there is no sudo here; run it as root")
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	command.PrintErrln("fairway: " + reason + "; going through sudo")
	return syscall.Exec(sudo, append([]string{"sudo", "--", self}, os.Args[1:]...), os.Environ())
}
