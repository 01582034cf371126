package network

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// Load reads and parses the network file at path, which may be a pipe, and
// checks it for each purpose, so that one error lists every problem. The error
// is an [*Error] unless reading fails part of the way through.
func Load(path string, purposes ...Purpose) (*File, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, openError(path, err)
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err != nil {
		return nil, openError(path, err)
	}
	if info.IsDir() {
		return nil, refuse(path, problemf(0, "is a directory, not a network file"))
	}
	dir, size := filepath.Dir(path), info.Size()
	if !info.Mode().IsRegular() || dir == "/dev" {
		dir = "." // standard input has no folder of its own
	}
	data, err := readBounded(path, file, size)
	if err != nil {
		return nil, err
	}
	return parse(path, dir, data, purposes)
}

// Read is [Parse] for a stream, of which it reads no more than a network file may have.
func Read(name string, r io.Reader, purposes ...Purpose) (*File, error) {
	data, err := readBounded(name, r, 0)
	if err != nil {
		return nil, err
	}
	return Parse(name, data, purposes...)
}

// Parse is [Load] for a file's content, in YAML or JSON. The name appears in
// errors, and relative paths in the file are taken from its folder. The error is
// an [*Error]. The result does not refer to data.
func Parse(name string, data []byte, purposes ...Purpose) (*File, error) {
	return parse(name, filepath.Dir(name), data, purposes)
}

func parse(name, dir string, data []byte, purposes []Purpose) (*File, error) {
	root, problem := readDocument(name, data)
	if problem != nil {
		return nil, refuse(name, problem)
	}
	d := newDecoder(name, dir)
	d.decodeFile(&root)
	for _, purpose := range purposes {
		d.file.check(&d.report, purpose)
	}
	if err := d.err(name); err != nil {
		return nil, err
	}
	return d.file, nil
}

// readDocument checks the size, encoding and syntax. Nothing after a mistake in
// those can be trusted, so there is at most one problem.
func readDocument(name string, data []byte) (value, *Problem) {
	if problem := checkSize(data, int64(len(data))); problem != nil {
		return value{}, problem
	}
	text, problem := decodeText(data)
	if problem != nil {
		return value{}, problem
	}
	if strings.TrimSpace(text) == "" {
		return value{}, problemf(1, emptyFile)
	}
	namedJSON := strings.EqualFold(filepath.Ext(name), ".json")
	if namedJSON || opensWithBrace(data) {
		root, problem := readJSON(text)
		// YAML may open with a brace too.
		if problem == nil || namedJSON || len(data) > maxYAMLBytes {
			return root, problem
		}
	}
	return readYAML(text)
}

func refuse(name string, problem *Problem) *Error {
	return &Error{File: name, Problems: []Problem{*problem}}
}

func openError(path string, err error) error {
	cause := err
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		cause = pathErr.Err // the path is shown already
	}
	e := refuse(path, problemf(0, "cannot open the network file: %v", cause))
	e.err = err
	return e
}
