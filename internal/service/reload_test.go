package service

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestReloadHasAnOutcome(t *testing.T) {
	socket := filepath.Join(t.TempDir(), "reload")
	if RequestReload(socket) == nil {
		t.Error("reloaded without an agent")
	}
	crashed, err := net.ListenUnix("unix", &net.UnixAddr{Name: socket})
	if err != nil {
		t.Fatal(err)
	}
	crashed.SetUnlinkOnClose(false)
	go func() {
		conn, err := crashed.Accept()
		_ = crashed.Close()
		if err == nil {
			_ = conn.Close()
		}
	}()
	if RequestReload(socket) == nil {
		t.Error("silence passed for success")
	}

	verdicts := make(chan error, 1)
	if err := ServeReloads(t.Context(), socket, func() error { return <-verdicts }); err != nil {
		t.Fatal(err)
	}
	verdicts <- errors.New("takes a restart")
	if err := RequestReload(socket); err == nil || !strings.Contains(err.Error(), "takes a restart") {
		t.Errorf("a refusal gave %v", err)
	}
	verdicts <- nil
	if err := RequestReload(socket); err != nil {
		t.Error(err)
	}
}

func TestReloadSocketReplacesNoFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "network.yaml")
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if ServeReloads(t.Context(), path, nil) == nil {
		t.Error("it listens in the file's place")
	}
}
