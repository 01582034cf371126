package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/fairway-net/fairway/internal/text/label"
)

// oneInput accepts exactly one argument, for [openInput].
func oneInput(what string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("give one %s, or - for standard input, not %d", what, len(args))
		}
		return nil
	}
}

// openInput opens a file, or standard input for "-", and gives its name.
func openInput(command *cobra.Command, path string) (string, io.ReadCloser, error) {
	if path == "-" {
		return "stdin", io.NopCloser(command.InOrStdin()), nil
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return "", nil, badInput{fmt.Errorf("%s: is a directory, not a file", label.Path(path))}
	}
	input, err := os.Open(path)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return "", nil, badInput{fmt.Errorf("%s: cannot open it: %w", label.Path(path), failure.Err)}
	}
	return path, input, err
}
