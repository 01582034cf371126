package bus

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"

	"github.com/nats-io/nats.go"

	"github.com/fairway-net/fairway/network"
)

// credentials is a login whose files have been read. A function is nil if the
// login lacks that part, and otherwise gives the file's present content. Being
// functions, they also keep secrets out of anything that prints the struct.
type credentials struct {
	login network.Login
	// user is the login's, or else the default.
	user            string
	token, password func() string
	signedUser      func() signedUser
	certificate     func() tls.Certificate
	authorities     func() *x509.CertPool
}

func loadCredentials(login network.Login, defaultUser, caFile string, from secretFiles) (*credentials, error) {
	c := &credentials{login: login, user: cmp.Or(login.User, defaultUser)}
	var err error
	switch {
	case login.TokenFile != "":
		c.token, err = from.line("token_file", login.TokenFile)
	case login.PasswordFile != "":
		c.password, err = from.line("password_file", login.PasswordFile)
	case login.CredentialsFile != "":
		c.signedUser, err = from.signedUser(login.CredentialsFile)
	}
	if err == nil && login.CertFile != "" {
		c.certificate, err = from.certificate("", login.CertFile, login.KeyFile)
	}
	if err == nil && caFile != "" {
		c.authorities, err = secretFiles{"nats", from.log}.authorities(caFile)
	}
	return c, err
}

func (c *credentials) empty() bool { return c.login == network.Login{} }

// options make a client show its token, password or JWT.
func (c *credentials) options() []nats.Option {
	var options []nats.Option
	switch {
	case c.token != nil:
		options = append(options, nats.TokenHandler(c.token))
	case c.password != nil:
		options = append(options, nats.UserInfoHandler(func() (string, string) { return c.user, c.password() }))
	case c.signedUser != nil:
		// The library asks for the JWT and then for a signature, which must be of one reading.
		var user signedUser
		options = append(options, nats.UserJWT(
			func() (string, error) { user = c.signedUser(); return user.jwt, nil },
			func(nonce []byte) ([]byte, error) { return user.key.Sign(nonce) }))
	}
	return options
}

// tlsConfig is for one connection to the server of that name.
func (c *credentials) tlsConfig(serverName string) *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: serverName}
	if c.certificate != nil {
		// Left to choose, Go withholds a certificate whose authority the server does
		// not name, and the refusal then fails to say that it is the wrong one.
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return new(c.certificate()), nil }
	}
	if c.authorities != nil {
		config.RootCAs = c.authorities()
	}
	return config
}
