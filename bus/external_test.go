package bus

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"

	. "github.com/fairway-net/fairway/internal/test/kerneltest"
	"github.com/fairway-net/fairway/network"
)

// external is the system's nats-server, on loopback.
type external struct {
	url, config string
	process     *os.Process
}

func startExternal(t testing.TB, url, folder, config string) external {
	Need(t, "nats-server")
	_, port, _ := strings.Cut(url, "127.0.0.1:")
	path, log := write(t, filepath.Join(folder, "server.conf"), config), &journal{}
	cmd := exec.CommandContext(t.Context(), "nats-server", "-c", path, "-a", "127.0.0.1", "-p", port)
	cmd.Stderr = log
	Check(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	Eventually(t, func() error {
		if !strings.Contains(log.String(), "Server is ready") {
			return fmt.Errorf("nats-server says: %s", log)
		}
		return nil
	})
	return external{url, path, cmd.Process}
}

// startExample runs the shipped configuration, with its files moved to a folder
// of the test's. Each user's password is its name after hush.
func startExample(t *testing.T, ca authority, edit func(string) string) external {
	folder := t.TempDir()
	cert, key := ca.issue(t, "server")
	for name, source := range map[string]string{"server.pem": cert, "server.key": key, "ca.pem": ca.file} {
		write(t, filepath.Join(folder, name), contentOf(t, source))
	}
	var passwords strings.Builder
	for _, user := range []string{"branch", "office", "observer"} {
		fmt.Fprintf(&passwords, "%s_PASSWORD: %q\n", strings.ToUpper(user), hush+user)
	}
	write(t, filepath.Join(folder, "passwords.conf"), passwords.String())
	config := strings.ReplaceAll(contentOf(t, "../examples/nats/server.conf"), "/etc/nats", folder)
	return startExternal(t, secureURL(t), folder, edit(config))
}

func (e external) withPassword(t *testing.T, ca authority, user string) network.NATS {
	return network.NATS{URLs: []string{e.url}, CAFile: ca.file, Agent: network.Login{PasswordFile: secretFile(t, hush+user)}}
}

// checkPermissions takes the settings of the two nodes and an observer, and a way
// to connect as a user.
func checkPermissions(t *testing.T, first, second, watching network.NATS, as func(user string) (*nats.Conn, error)) {
	branch, office := open(t, "branch", first), open(t, "office", second)
	branch.reaches(t, "office", office)
	office.reaches(t, "branch", branch)
	office.Publish([]Status{FlowStatus{Name: "f"}, LinkStatus{Name: "l"}})
	office.reaches(t, "@all", branch)
	office.isWatched(t, watching)
	Check(t, branch.Health())
	Check(t, office.Health())

	for user, denied := range map[string]struct{ publish, subscribe []string }{
		"branch":   {[]string{"ctl.branch.office", "ctl.@all.office", "node.office"}, []string{"ctl.office.*", "ctl.*.*", ">"}},
		"office":   {[]string{"ctl.office.branch", "ctl.@all.branch", "node.branch"}, []string{"ctl.branch.*", "ctl.*.*", ">"}},
		"observer": {[]string{"ctl.office.observer", "flow.f", "node.office"}, []string{"ctl.@all.*", "*.>", ">"}},
	} {
		conn, err := as(user)
		Check(t, err)
		for _, subject := range denied.publish {
			Check(t, conn.Publish(subjectPrefix("company")+subject, nil))
			wantDenied(t, conn, subjectPrefix("company")+subject)
		}
		for _, subject := range denied.subscribe {
			_, err := conn.SubscribeSync(subjectPrefix("company") + subject)
			Check(t, err)
			wantDenied(t, conn, subjectPrefix("company")+subject)
		}
	}
	watching.Observer = network.Login{}
	_, err := Watch(t.Context(), "company", watching)
	Check(t, wantError(err, "refuses to be watched"))
}

func TestExampleServerWithPasswords(t *testing.T) {
	ca := newAuthority(t)
	e := startExample(t, ca, func(config string) string { return config })
	watching := network.NATS{URLs: []string{e.url}, CAFile: ca.file,
		Observer: network.Login{User: "observer", PasswordFile: secretFile(t, hush+"observer")}}
	checkPermissions(t, e.withPassword(t, ca, "branch"), e.withPassword(t, ca, "office"), watching, func(user string) (*nats.Conn, error) {
		return plainClient(t, e.url, nats.RootCAs(ca.file), nats.UserInfo(user, hush+user))
	})
	open(t, "office", e.withPassword(t, ca, "branch")).complains(t, "nats.password_file")
}

func TestExampleServerWithCertificates(t *testing.T) {
	ca := newAuthority(t)
	e := startExample(t, ca, func(config string) string {
		config = regexp.MustCompile(`# (ca_file|verify_and_map):`).ReplaceAllString(config, "$1:")
		return regexp.MustCompile(`(?m)^ *(password:|include) .*$`).ReplaceAllString(config, "")
	})
	base := network.NATS{URLs: []string{e.url}, CAFile: ca.file}
	watching := base
	watching.Observer.CertFile, watching.Observer.KeyFile = ca.issue(t, "observer")
	checkPermissions(t, withCertificate(t, base, ca, "branch"), withCertificate(t, base, ca, "office"), watching, func(user string) (*nats.Conn, error) {
		return plainClient(t, e.url, nats.RootCAs(ca.file), nats.ClientCert(ca.issue(t, user)))
	})
}

func TestMissingPermissionIsNamedAndRecoveredFrom(t *testing.T) {
	ca := newAuthority(t)
	var whole string
	e := startExample(t, ca, func(config string) string {
		whole = config
		return strings.Replace(config, "ctl.office.*", "ctl.ofice.*", 1)
	})
	branch, office := open(t, "branch", e.withPassword(t, ca, "branch")), open(t, "office", e.withPassword(t, ca, "office"))
	office.complains(t, "fairway.company.ctl.office.*")
	write(t, e.config, whole)
	Check(t, e.process.Signal(syscall.SIGHUP))
	branch.reaches(t, "office", office)
	Eventually(t, office.Health)
}

func TestCredentialsFile(t *testing.T) {
	create := func(kind func() (nkeys.KeyPair, error)) (nkeys.KeyPair, string) {
		pair, err := kind()
		Check(t, err)
		public, err := pair.PublicKey()
		Check(t, err)
		return pair, public
	}
	encode := func(claims jwt.Claims, signer nkeys.KeyPair) string {
		token, err := claims.Encode(signer)
		Check(t, err)
		return token
	}
	credentials := func(account nkeys.KeyPair) string {
		user, public := create(nkeys.CreateUser)
		seed, err := user.Seed()
		Check(t, err)
		content, err := jwt.FormatUserConfig(encode(jwt.NewUserClaims(public), account), seed)
		Check(t, err)
		return string(content)
	}
	operator, operatorID := create(nkeys.CreateOperator)
	account, accountID := create(nkeys.CreateAccount)
	foreign, _ := create(nkeys.CreateAccount)
	e := startExternal(t, freeURL(t), t.TempDir(), fmt.Sprintf("operator: %q\nresolver: MEMORY\nresolver_preload: {%s: %q}\n",
		encode(jwt.NewOperatorClaims(operatorID), operator), accountID, encode(jwt.NewAccountClaims(accountID), operator)))

	good := network.NATS{URLs: []string{e.url}, Agent: network.Login{CredentialsFile: secretFile(t, credentials(account))}}
	rotated := network.NATS{URLs: []string{e.url}, Agent: network.Login{CredentialsFile: secretFile(t, credentials(foreign))}}
	office, branch := open(t, "office", good), open(t, "branch", rotated)
	branch.complains(t, "nats.credentials_file")
	write(t, rotated.Agent.CredentialsFile, credentials(account))
	branch.reaches(t, "office", office)
	office.isWatched(t, good)
}
