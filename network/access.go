package network

import (
	"errors"
	"net/netip"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"unicode"
)

const defaultObserverUser = "observer"

// decodeAccess reads the logins and the TLS files of the nats section, after its
// urls and server. It never opens those files: whoever checks a network file
// need not be able to.
func (d *decoder) decodeAccess(s *section) {
	n := &d.file.NATS
	n.Agent = d.decodeLogin(s)
	scalar(d, s, keyCAFile, &n.CAFile, d.parseFilePath)
	scalar(d, s, keyServerCertFile, &n.ServerCertFile, d.parseFilePath)
	scalar(d, s, keyServerKeyFile, &n.ServerKeyFile, d.parseFilePath)
	d.pair(s, keyServerCertFile, keyServerKeyFile)

	secure := slices.ContainsFunc(n.URLs, isTLS)
	if secure && !s.faulty.has(keyURLs) && slices.ContainsFunc(n.URLs, func(u string) bool { return !isTLS(u) }) {
		d.rejectf(s, keyURLs, s.values[keyURLs], "urls mixes nats:// and tls://; give every entry the same scheme")
	}
	plain := !secure && !s.faulty.has(keyURLs)
	if plain {
		d.forbid(s, "needs tls:// in urls", keyCAFile, keyCertFile, keyServerCertFile)
	}
	if s.given(keyServer) {
		d.checkServerKeys(s, secure)
	} else {
		d.forbid(s, "is for the embedded server; name its node in server, or remove the key", keyServerCertFile)
	}
	d.decodeObserver(s, plain)
}

func isTLS(url string) bool { return strings.HasPrefix(url, "tls:") }

func (d *decoder) decodeLogin(s *section) (l Login) {
	scalar(d, s, keyTokenFile, &l.TokenFile, d.parseFilePath)
	scalar(d, s, keyUser, &l.User, parseUser)
	scalar(d, s, keyPasswordFile, &l.PasswordFile, d.parseFilePath)
	scalar(d, s, keyCredentialsFile, &l.CredentialsFile, d.parseFilePath)
	scalar(d, s, keyCertFile, &l.CertFile, d.parseFilePath)
	scalar(d, s, keyKeyFile, &l.KeyFile, d.parseFilePath)
	if s.values[keyTokenFile] != nil {
		d.forbid(s, "and token_file are two ways to log in; keep one", keyPasswordFile, keyCredentialsFile)
	} else if s.values[keyPasswordFile] != nil {
		d.forbid(s, "and password_file are two ways to log in; keep one", keyCredentialsFile)
	}
	if !s.given(keyPasswordFile) {
		d.forbid(s, "needs password_file", keyUser)
	}
	d.pair(s, keyCertFile, keyKeyFile)
	return l
}

// checkServerKeys refuses what the embedded server cannot do, and fills in its
// certificate.
func (d *decoder) checkServerKeys(s *section, secure bool) {
	d.forbid(s, "needs a server with an operator, which the embedded one lacks; use token_file, or leave out server", keyCredentialsFile)
	if !secure {
		return
	}
	if !s.given(keyCAFile) {
		// The system's roots would make an agent of anyone with a public certificate.
		d.forbid(s, "needs ca_file, by which the embedded server knows the agents' certificates", keyCertFile)
	}
	if !slices.ContainsFunc([]key{keyServerCertFile, keyServerKeyFile, keyCertFile, keyKeyFile}, s.given) {
		d.forbid(s, "with tls:// in urls needs server_cert_file and server_key_file", keyServer)
	}
	if n := &d.file.NATS; n.ServerCertFile == "" {
		n.ServerCertFile, n.ServerKeyFile = n.Agent.CertFile, n.Agent.KeyFile
	}
}

func (d *decoder) decodeObserver(nats *section, plain bool) {
	v, n := nats.values[keyObserver], &d.file.NATS
	if v == nil {
		return
	}
	s := d.open(v, &observerSchema)
	o := d.decodeLogin(&s)
	if o == (Login{}) && s.faulty == 0 && !s.unknown {
		d.rejectf(&s, keyObserver, v, "observer is empty; give it a token_file or remove the key")
	}
	if nats.given(keyServer) {
		d.forbid(&s, "is not for observers of the embedded server; give them token_file or password_file", keyCredentialsFile, keyCertFile)
	} else if plain {
		d.forbid(&s, "needs tls:// in urls", keyCertFile)
	}
	const shared = "is the agents' too, so observers could do all that agents can; give them their own"
	for _, agents := range []string{n.Agent.TokenFile, n.Agent.PasswordFile, n.Agent.CredentialsFile} {
		for k, path := range map[key]string{keyTokenFile: o.TokenFile, keyPasswordFile: o.PasswordFile, keyCredentialsFile: o.CredentialsFile} {
			if path != "" && filepath.Clean(path) == filepath.Clean(agents) {
				d.forbid(&s, shared, k)
			}
		}
	}
	if o.PasswordFile != "" && o.User == "" {
		o.User = defaultObserverUser
	}
	n.Observer = o
	if s.faulty != 0 {
		nats.faulty.add(keyObserver)
	}
}

// forbid reports each of the keys that is present and has no mistake yet.
func (d *decoder) forbid(s *section, cause string, keys ...key) {
	for _, k := range keys {
		if s.values[k] != nil && !s.faulty.has(k) {
			d.rejectf(s, k, s.values[k], "%v %s", k, cause)
		}
	}
}

// pair reports a key that is given without the other.
func (d *decoder) pair(s *section, a, b key) {
	if !s.given(b) {
		d.forbid(s, "needs "+b.String(), a)
	} else if !s.given(a) {
		d.forbid(s, "needs "+a.String(), b)
	}
}

// parseUser repeats no part of s, which may be user:password.
func parseUser(s string) (string, error) {
	switch {
	case s == "":
		return "", errors.New("is empty; name one or remove the key")
	case strings.Contains(s, ":"):
		return "", errors.New("has a colon; the password belongs in password_file")
	case strings.ContainsFunc(s, unicode.IsControl):
		return "", errors.New("has a control character")
	}
	return strings.Clone(s), nil
}

// checkEmbeddedServer demands a login wherever anyone but the server's own agent
// would have to be let in.
func (f *File) checkEmbeddedServer(r *report, nodes int) {
	if f.NATS.Server == "" || f.NATS.Agent != (Login{}) || f.origin.faulty.has(keyNATS) {
		return
	}
	const remedy = "set token_file, password_file or cert_file in nats"
	if slices.ContainsFunc(f.NATS.URLs, beyondLoopback) {
		r.addf(f.origin.serverLine, "the embedded server will not listen beyond loopback without a credential; %s", remedy)
	} else if nodes > 1 {
		r.addf(f.origin.serverLine, "the embedded server takes no control messages from other nodes without a credential; %s", remedy)
	}
}

func beyondLoopback(raw string) bool {
	u, err := url.Parse(raw)
	if err != nil {
		return true
	}
	address, _ := netip.ParseAddr(u.Hostname())
	return u.Hostname() != "localhost" && !address.IsLoopback()
}
