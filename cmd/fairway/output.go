package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/fairway-net/fairway/internal/text/label"
)

// checkOutputs finds a bad path before a long run does, and changes nothing:
// [saveFile] writes after the run, so one that fails leaves old files alone.
// Empty paths are unused.
func checkOutputs(input, csvPath, svgPath string) error {
	source, _ := os.Stat(input)
	if input == stdinPath {
		source, _ = os.Stdin.Stat()
	}
	seen := map[string]bool{}
	for _, path := range []string{csvPath, svgPath} {
		if path == "" {
			continue
		}
		existing, _ := os.Stat(path)
		switch {
		case strings.HasPrefix(path, "-"):
			return fmt.Errorf("an output needs the name of a file, not %q; write %s if that is its name", path, label.Path("./"+path))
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
	return checkEndings(csvPath, svgPath)
}

// formats are the endings that promise one. Others, such as .out or .dat, do not.
var formats = strings.Fields(`.svg .svgz .png .jpg .jpeg .gif .webp .bmp .tif .tiff .eps .ps .pdf .html
	.csv .xml .json .jsonl .yaml .yml .tsv .xls .xlsx .ods .parquet
	.gz .bz2 .xz .zst .zip .pcap .pcapng`)

// checkEndings refuses a name that promises another format than the file would have.
func checkEndings(csvPath, svgPath string) error {
	check := func(path, format string) error {
		if ending := strings.ToLower(filepath.Ext(path)); ending == "."+format || !slices.Contains(formats, ending) {
			return nil
		}
		return fmt.Errorf("cannot write %q: this output is always %s; name it %q", path, strings.ToUpper(format), strings.TrimSuffix(path, filepath.Ext(path))+"."+format)
	}
	return cmp.Or(check(svgPath, "svg"), check(csvPath, "csv"))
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
