package network

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestLoadWhatIsNoFile(t *testing.T) {
	dir := t.TempDir()
	_, err := Load(dir)
	wantProblems(t, err, "0: is a directory")

	_, err = Load(filepath.Join(dir, "absent.yaml"))
	wantProblems(t, err, "0: cannot open")
	if !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("%v does not wrap fs.ErrNotExist", err)
	}

	_, err = Load("/dev/zero")
	wantProblems(t, err, "0: larger than 8 MiB")
}

func TestLoadRefusesHugeJSONUnread(t *testing.T) {
	path := filepath.Join(t.TempDir(), "sparse.json")
	if err := errors.Join(os.WriteFile(path, []byte("{"), 0o600), os.Truncate(path, maxJSONBytes+1)); err != nil {
		t.Fatal(err)
	}
	_, err := Load(path)
	wantProblems(t, err, "0: larger than 512 MiB")
}

func TestLoadFileAndPipe(t *testing.T) {
	// The padding makes it take more than one read.
	text := `{"nats": {"urls": "bus", "token_file": "token"},` + strings.Repeat(" ", maxYAMLBytes) + `"network": "far"}`
	dir := t.TempDir()
	file := filepath.Join(dir, "net.json")
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = r.Close() })
	go func() {
		_, _ = io.WriteString(w, text) // a failure shows as a short file
		_ = w.Close()
	}()
	for path, token := range map[string]string{
		file:                              filepath.Join(dir, "token"),
		fmt.Sprintf("/dev/fd/%d", r.Fd()): "token",
	} {
		f, err := Load(path)
		if err != nil {
			t.Fatal(err)
		}
		if f.Name != "far" || f.NATS.Agent.TokenFile != token {
			t.Errorf("%s: got network %q and token file %q, want far and %q", path, f.Name, f.NATS.Agent.TokenFile, token)
		}
	}
}

func examples(t testing.TB) []string {
	t.Helper()
	paths, err := filepath.Glob("../examples/*.yaml")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no examples: %v", err)
	}
	return paths
}

func TestExamples(t *testing.T) {
	for _, path := range examples(t) {
		for _, purpose := range []Purpose{Intended, Offline} {
			if _, err := Load(path, purpose); err != nil {
				t.Error(err)
			}
		}
	}
}

func TestEveryKeyIsDocumented(t *testing.T) {
	for path, format := range map[string]string{"../examples/reference.yaml": "%v:", "../docs/network-file.md": "`%v`"} {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for k := range keyCount {
			if !strings.Contains(string(text), fmt.Sprintf(format, k)) {
				t.Errorf("%s lacks key %v", path, k)
			}
		}
	}
}

func TestReferenceProblems(t *testing.T) {
	paths, err := filepath.Glob("../../shared/problems/*.json")
	if err != nil || len(paths) == 0 {
		t.Skip("needs ../shared/problems")
	}
	for _, path := range paths {
		if strings.HasSuffix(path, ".optimum.json") {
			continue
		}
		f, err := Load(path, Offline)
		if err != nil {
			t.Fatal(err)
		}
		// A comment makes it YAML, which another reader handles.
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		wantSame(t, f, mustParse(t, "#\n"+string(text)))
	}
}
