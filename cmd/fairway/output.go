package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/text/label"
)

// checkOutputs finds a bad path before a long run does, and changes nothing:
// [saveFile] writes after the run, so one that fails leaves old files alone.
// Empty paths are unused.
func checkOutputs(input string, paths ...string) error {
	source, _ := os.Stat(input)
	seen := map[string]bool{}
	for _, path := range paths {
		if path == "" {
			continue
		}
		existing, _ := os.Stat(path)
		switch {
		case existing != nil && existing.IsDir():
			return fmt.Errorf("cannot write %q: it is a folder", path)
		case os.SameFile(existing, source):
			return fmt.Errorf("%q is the network file; choose another name for the output", path)
		case seen[filepath.Clean(path)]:
			return fmt.Errorf("two outputs name the same file, %q", path)
		}
		if err := writable(path); err != nil {
			return fmt.Errorf("cannot write %q: %w", path, err)
		}
		seen[filepath.Clean(path)] = true
	}
	return nil
}

func writable(path string) error {
	err := unix.Access(path, unix.W_OK)
	if errors.Is(err, fs.ErrNotExist) {
		folder, _ := filepath.Split(path)
		return unix.Access(folder+".", unix.W_OK)
	}
	return err
}

// saveFile writes the file that a flag names, if it names one.
func saveFile(command *cobra.Command, path string, write func(io.Writer) error) error {
	if path == "" {
		return nil
	}
	var content bytes.Buffer
	if err := write(&content); err != nil {
		return err
	}
	if err := os.WriteFile(path, content.Bytes(), 0o666); err != nil {
		return err
	}
	command.PrintErrln("Wrote", label.Path(path))
	return nil
}
