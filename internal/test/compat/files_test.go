package compat

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/internal/test/release"
	"github.com/fairway-net/fairway/network"
)

// networkFiles lists the files that a release accepts, among its examples and those in
// testdata, which have the values that the examples lack.
func networkFiles(t *testing.T, released release.Build) (paths []string) {
	for _, folder := range []string{filepath.Join(released.Source, "examples"), "testdata"} {
		before := len(paths)
		Check(t, filepath.WalkDir(folder, func(path string, _ fs.DirEntry, err error) error {
			if extension := filepath.Ext(path); (extension == ".yaml" || extension == ".json") && check(released, path) == nil {
				paths = append(paths, path)
			}
			return err
		}))
		if len(paths) == before {
			t.Fatalf("the release accepts no file in %s", folder)
		}
	}
	return paths
}

func check(b release.Build, path string) error {
	_, err := release.Output(".", b.Binary, "check", path)
	return err
}

func TestReleasedFilesLoad(t *testing.T) {
	eachRelease(t, func(t *testing.T, released release.Build) {
		for _, path := range networkFiles(t, released) {
			if err := check(current, path); err != nil {
				t.Error(err)
			}
		}
	})
}

var (
	serverURL   = regexp.MustCompile(`nats://[^\s,\]"']+`)
	tokenFile   = regexp.MustCompile(`token_file: [^\s,}]+`)
	digestLabel = regexp.MustCompile(`(?m)^fairway_node_info\{.*\bfile="(\w+)"`)
)

// localCopy is a network file whose server is on loopback, and whose tokens exist.
func localCopy(t *testing.T, path string) string {
	original, err := os.ReadFile(path)
	Check(t, err)
	text, tokens := serverURL.ReplaceAllString(string(original), "nats://127.0.0.1:4222"), 0
	return write(t, filepath.Base(path), tokenFile.ReplaceAllStringFunc(text, func(string) string {
		tokens++
		return "token_file: " + write(t, "token", fmt.Sprint(secret, tokens))
	}))
}

// digest is the one that an agent shows for a file.
func digest(t *testing.T, b release.Build, path, node string) (shown string) {
	_, hosts := Chain(t, "alone")
	startAgent(t, b, hosts[0], path, node)
	Eventually(t, func() error {
		_, page, err := get(hosts[0], "/metrics")
		match := digestLabel.FindStringSubmatch(page)
		if match == nil {
			return cmp.Or(err, fmt.Errorf("no digest in:\n%s", page))
		}
		shown = match[1]
		return nil
	})
	return shown
}

// Nodes whose digests differ take each other to have different files.
func TestDigests(t *testing.T) {
	Need(t)
	eachRelease(t, func(t *testing.T, released release.Build) {
		paths, copies := networkFiles(t, released), map[string]string{}
		for _, path := range paths {
			copies[path] = localCopy(t, path)
		}
		kept(t, released, func(b release.Build) facts {
			f := facts{}
			for _, path := range paths {
				file, err := network.Load(copies[path])
				Check(t, err)
				// A problem for solve alone has no agents, and so no digest.
				if nodes := file.Nodes(); len(nodes) > 0 {
					f.add("%s has the digest %s", strings.TrimPrefix(path, released.Source+"/"), digest(t, b, copies[path], cmp.Or(file.NATS.Server, nodes[0])))
				}
			}
			return f
		})
	})
}
