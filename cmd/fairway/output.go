package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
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

// endingPattern finds an ending that claims a format, unlike those of "run.2" or of mktemp's names.
var endingPattern = regexp.MustCompile(`\.[a-z][a-z0-9]{0,6}$`)

// notCSV are the endings of other formats. CSV itself goes by many, such as .txt and .dat.
var notCSV = strings.Fields(`.svg .png .jpg .jpeg .gif .pdf .html .xml .json .jsonl .yaml .yml .tsv .xls .xlsx .ods .parquet
	.gz .bz2 .xz .zst .zip .pcap .pcapng`)

// checkEndings refuses a name that promises another format than the file would have.
func checkEndings(csvPath, svgPath string) error {
	refuse := func(path, format string) error {
		return fmt.Errorf("cannot write %q: this output is always %s; name it %q", path, strings.ToUpper(format), strings.TrimSuffix(path, filepath.Ext(path))+"."+format)
	}
	if ending := endingPattern.FindString(strings.ToLower(svgPath)); ending != "" && ending != ".svg" && ending != ".tmp" {
		return refuse(svgPath, "svg")
	}
	if ending := endingPattern.FindString(strings.ToLower(csvPath)); slices.Contains(notCSV, ending) {
		return refuse(csvPath, "csv")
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
