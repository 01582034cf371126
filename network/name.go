package network

import (
	"errors"
	"fmt"
	"strings"

	"github.com/fairway-net/fairway/internal/text/label"
)

func parseName(s string) (string, error) {
	return strings.Clone(s), checkName(s)
}

// checkName admits only what is one literal token of a NATS subject, and needs
// no quoting in a shell or a metric's label.
func checkName(s string) error {
	if s == "" {
		return errors.New("is empty")
	}
	if strings.Contains(s, "://") {
		return errors.New("must be a name, not a URL")
	}
	for i := range len(s) {
		if !isNameByte(s[i]) {
			return fmt.Errorf(`%s may have only ASCII letters, digits, "_" and "-"%s`, quote(s), suggestName(s))
		}
	}
	if len(s) > label.MaxName {
		return fmt.Errorf("%s has %d bytes, and the limit is %d%s", quote(s), len(s), label.MaxName, suggestName(s))
	}
	return nil
}

func isNameByte(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || isDigit(c) || c == '_' || c == '-'
}

// suggestName ends a message with a valid name like s, if there is one.
func suggestName(s string) string {
	if name := label.Name(s, label.MaxName, ""); name != "" {
		return "; write " + quote(name)
	}
	return ""
}

// maxInterfaceBytes is the kernel's IFNAMSIZ without the final zero.
const maxInterfaceBytes = 15

func parseInterface(s string) (string, error) {
	// ip prints a peer or parent after "@", and an address label after ":".
	if i := strings.IndexAny(s, "@:"); i > 0 && !strings.Contains(s, "/") {
		return "", fmt.Errorf("%s is not the name of a device; did you mean %s?", quote(s), quote(s[:i]))
	}
	invalid := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune("/:@%", r) }
	switch {
	case s == "":
		return "", errors.New("is empty; name one or remove the key")
	case s == "." || s == ".." || strings.ContainsFunc(s, invalid):
		return "", fmt.Errorf("%s is not a valid interface name", quote(s))
	case len(s) > maxInterfaceBytes:
		return "", fmt.Errorf("%s is longer than the %d bytes that Linux allows", quote(s), maxInterfaceBytes)
	}
	return strings.Clone(s), nil
}
