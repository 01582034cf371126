package bus

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"sync"
	"syscall"
	"unicode"
	"unicode/utf8"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nkeys"
)

const (
	// maxSecret keeps a login within the line that a server accepts by default.
	maxSecret    = 1024
	maxFileBytes = 1 << 20
)

// ErrCredentials marks an error that is about a file of credentials.
var ErrCredentials = errors.New("NATS credentials")

// secretFiles reads the files that one section of the network file names. No error
// has any of their content, so parsers' errors, which may quote it, are dropped.
type secretFiles struct {
	section string
	log     *slog.Logger
}

// reloading returns a function that loads a value anew at each call, so that a
// rotated secret needs no restart. Only the first load can fail. Later the last
// good value stands in, since a rotation may be caught halfway.
func reloading[T any](log *slog.Logger, load func() (T, error), paths ...string) (func() T, error) {
	last, err := load()
	if err != nil {
		return nil, err
	}
	var mu sync.Mutex
	var failing bool
	return func() T {
		mu.Lock()
		defer mu.Unlock()
		for _, path := range paths {
			if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
				return last // A pipe gives its content once, and would now block.
			}
		}
		value, err := load()
		if err == nil {
			last = value
		} else if !failing {
			log.Warn("keeping the credentials that were read earlier", "error", err)
		}
		failing = err != nil
		return last
	}, nil
}

func (f secretFiles) read(key, path string) ([]byte, error) {
	var content []byte
	file, err := os.Open(path)
	if err == nil {
		defer func() { _ = file.Close() }()
		content, err = io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %s.%s: %w", ErrCredentials, f.section, key, err)
	}
	if len(content) > maxFileBytes {
		return nil, f.malformed(key, path, "at most 1 MiB")
	}
	return bytes.TrimPrefix(content, []byte("\ufeff")), nil
}

func (f secretFiles) malformed(key, path, want string) error {
	return fmt.Errorf("%w: %s.%s: %q must hold %s", ErrCredentials, f.section, key, path, want)
}

func (f secretFiles) warnIfPublic(key, path string) {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() || info.Mode()&0o004 == 0 {
		return
	}
	// A file in memory has every permission, but no name that others could open.
	if stat, ok := info.Sys().(*syscall.Stat_t); !ok || stat.Nlink > 0 {
		f.log.Warn("a secret file is readable by everyone; restrict it with chmod o-r", "key", f.section+"."+key, "file", path)
	}
}

// line reads a token or a password.
func (f secretFiles) line(key, path string) (func() string, error) {
	f.warnIfPublic(key, path)
	return reloading(f.log, func() (string, error) {
		content, err := f.read(key, path)
		if err != nil {
			return "", err
		}
		// JSON, which carries it to the server, would replace bytes that are not UTF-8.
		secret := strings.TrimSpace(string(content))
		if secret == "" || len(secret) > maxSecret || !utf8.ValidString(secret) || strings.ContainsFunc(secret, unicode.IsControl) {
			return "", f.malformed(key, path, fmt.Sprintf("the secret as one line of text, of at most %d bytes", maxSecret))
		}
		return secret, nil
	}, path)
}

// signedUser is the content of a NATS credentials file.
type signedUser struct {
	jwt string
	key nkeys.KeyPair
}

func (f secretFiles) signedUser(path string) (func() signedUser, error) {
	const key = "credentials_file"
	f.warnIfPublic(key, path)
	return reloading(f.log, func() (signedUser, error) {
		content, err := f.read(key, path)
		if err != nil {
			return signedUser{}, err
		}
		// Without its markers the whole file, seed and all, is taken for the JWT.
		token, tokenErr := jwt.ParseDecoratedJWT(content)
		claims, claimsErr := jwt.DecodeUserClaims(token)
		pair, pairErr := jwt.ParseDecoratedUserNKey(content)
		if errors.Join(tokenErr, claimsErr, pairErr) == nil {
			if public, err := pair.PublicKey(); err == nil && public == claims.Subject {
				return signedUser{token, pair}, nil
			}
		}
		return signedUser{}, f.malformed(key, path, "a user's JWT and that user's seed, as nsc writes them")
	}, path)
}

// certificate reads the files of the keys prefix+"cert_file" and prefix+"key_file".
func (f secretFiles) certificate(prefix, certPath, keyPath string) (func() tls.Certificate, error) {
	certKey, keyKey := prefix+"cert_file", prefix+"key_file"
	f.warnIfPublic(keyKey, keyPath)
	return reloading(f.log, func() (tls.Certificate, error) {
		chain, err := f.read(certKey, certPath)
		if err != nil {
			return tls.Certificate{}, err
		}
		if !x509.NewCertPool().AppendCertsFromPEM(chain) {
			return tls.Certificate{}, f.malformed(certKey, certPath, "a certificate in PEM")
		}
		key, err := f.read(keyKey, keyPath)
		if err != nil {
			return tls.Certificate{}, err
		}
		certificate, err := tls.X509KeyPair(chain, key)
		if err != nil {
			return tls.Certificate{}, f.malformed(keyKey, keyPath, "the private key of "+certKey+", in PEM and unencrypted")
		}
		return certificate, nil
	}, certPath, keyPath)
}

func (f secretFiles) authorities(path string) (func() *x509.CertPool, error) {
	const key = "ca_file"
	return reloading(f.log, func() (*x509.CertPool, error) {
		content, err := f.read(key, path)
		if err != nil {
			return nil, err
		}
		pool := x509.NewCertPool()
		if !pool.AppendCertsFromPEM(content) {
			return nil, f.malformed(key, path, "one or more certificates in PEM")
		}
		return pool, nil
	}, path)
}
