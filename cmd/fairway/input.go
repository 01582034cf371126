package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/internal/tools/capture"
	"github.com/fairway-net/fairway/internal/tools/topology"
	"github.com/fairway-net/fairway/network"
)

// stdinPath stands for standard input wherever a file is read.
const stdinPath = "-"

// recognisedBytes of a file are enough to tell its kind, also where JSON has the telling key last.
const recognisedBytes = 8 << 20

// inputName is what messages call a file.
func inputName(path string) string {
	if path == stdinPath {
		return "stdin"
	}
	return label.Path(path)
}

// openInput opens a file, or standard input.
func openInput(command *cobra.Command, path string) (io.ReadCloser, error) {
	if path == stdinPath {
		return io.NopCloser(command.InOrStdin()), nil
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return nil, badInput{fmt.Errorf("%s: is a directory, not a file", inputName(path))}
	}
	input, err := os.Open(path)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, badInput{fmt.Errorf("%s: cannot open it: %w", inputName(path), failure.Err)}
	}
	return input, err
}

// loadNetwork is [network.Load] for a path from the command line. For a file of
// another kind, the error names the command that reads it.
func loadNetwork(command *cobra.Command, path string, purposes ...network.Purpose) (*network.File, error) {
	if path != stdinPath {
		file, err := network.Load(path, purposes...)
		if err != nil {
			return nil, redirect(path, startOf(path), err)
		}
		return file, nil
	}
	var start bytes.Buffer
	input := command.InOrStdin()
	file, err := network.Read(inputName(path), io.MultiReader(io.TeeReader(io.LimitReader(input, recognisedBytes), &start), input), purposes...)
	if err != nil {
		return nil, redirect(path, start.Bytes(), err)
	}
	return file, nil
}

// startOf gives enough of a file to tell its kind, or nothing if it cannot be read again.
func startOf(path string) []byte {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer func() { _ = file.Close() }()
	start, _ := io.ReadAll(io.LimitReader(file, recognisedBytes))
	return start
}

// redirect replaces the error about a file that is meant for import or classify.
func redirect(path string, start []byte, err error) error {
	if capture.Recognise(start) {
		return badInput{fmt.Errorf("%s: is a packet capture; 'fairway classify --config NETWORK-FILE %s' reads it", inputName(path), label.Path(path))}
	}
	if format := topology.Recognise(start); format != "" {
		return badInput{fmt.Errorf("%s: is a topology (%s); make a network file of it with 'fairway import %s > network.yaml'",
			inputName(path), format, label.Path(path))}
	}
	return err
}
