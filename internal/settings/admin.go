package settings

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strings"

	"github.com/tandemgw/tandem/internal/settings/textfile"
)

// shortestToken leaves nothing to gain by guessing, so wrong tries need no limit.
const shortestToken = 16

// Admin is the [admin] section.
type Admin struct {
	Listen netip.AddrPort
	// Token is "" if tandem is to make one in the state folder.
	Token            string
	Certificate, Key string // paths
	// Hosts are the names, in lower case, by which it may be reached.
	Hosts []string
}

func (s *Settings) readAdmin(t *table) {
	a := &Admin{
		Listen:      adminAddress(t),
		Token:       adminToken(t),
		Certificate: optional(t, "certificate", `"cert.pem"`, "", t.existingFile),
		Key:         optional(t, "key", `"key.pem"`, "", t.existingFile),
		Hosts: list(t, "hosts", `["tandem.example.net"]`, func(name string) (string, error) {
			if !isHostName(name) {
				return "", fmt.Errorf("%q is not a host name, with no port", name)
			}
			return strings.ToLower(strings.TrimSuffix(name, ".")), nil
		}),
	}
	if !a.Listen.Addr().IsLoopback() && !t.has("token") {
		t.fault("listen", `off loopback the admin API needs a token; add, for example, token = { file = "admin.token" }`)
	}
	if t.has("certificate") != t.has("key") {
		t.fault("certificate", `TLS needs both files; write, for example, certificate = "cert.pem" and key = "key.pem"`)
	}
	s.Admin = a
}

func adminAddress(t *table) netip.AddrPort {
	address := optional(t, "listen", `"127.0.0.1:8080"`, netip.MustParseAddrPort("127.0.0.1:8080"), listenAddress)
	t.understand("listen", address.String())
	return address
}

func adminToken(t *table) string {
	token := t.secret("token")
	if token != "" && (len(token) < shortestToken || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' })) {
		t.fault("token", fmt.Sprintf("a token is %d or more ASCII characters, with no space; make one with openssl rand -hex 16", shortestToken))
	}
	return token
}

// An AdminPort is what a command needs to reach a running tandem.
type AdminPort struct {
	Admin
	State string
	// TokenFault says why the token could not be read. Not every request needs it.
	TokenFault error
}

// LoadAdmin reads only state and [admin], and passes over every fault that does not hide the address.
func LoadAdmin(path string) (AdminPort, error) {
	file, err := textfile.Read(path, maxSettingsFile)
	if err != nil {
		return AdminPort{}, fmt.Errorf("%w; name the settings of the running tandem with -c", err)
	}
	root, broken := parseDocument(path, file.Content)
	if broken != nil {
		if root, err = parseDocument(path, onlyAdmin(file.Content)); err != nil {
			return AdminPort{}, err
		}
	}
	doc, t := root.doc, root.section("admin")
	port := AdminPort{State: optional(root, "state", `"state"`, "", root.file)}
	switch {
	case broken != nil && (t == nil || !t.has("listen")): // the broken line may have been ours
		return AdminPort{}, broken
	case t == nil:
		return AdminPort{}, errors.New(path + " has no [admin] section, so tandem cannot be asked; add one, and restart tandem")
	}
	doc.faults = nil
	if port.Listen = adminAddress(t); doc.faults != nil {
		return AdminPort{}, doc.faults
	}
	if port.Token = adminToken(t); doc.faults != nil {
		port.TokenFault = doc.faults
	}
	port.Certificate = optional(t, "certificate", `"cert.pem"`, "", t.file)
	return port, nil
}

var (
	adminHeader = regexp.MustCompile(`^\s*\[\s*admin(\.token)?\s*\]`)
	adminKey    = regexp.MustCompile(`^\s*(state|listen|token|certificate|env|file)\s*[=.]`)
)

// onlyAdmin empties the lines that [LoadAdmin] does not need, in a file that is not TOML as a whole.
func onlyAdmin(text string) string {
	lines, ours := strings.Split(text, "\n"), true
	for i, line := range lines {
		header := strings.HasPrefix(strings.TrimSpace(line), "[")
		if header {
			ours = adminHeader.MatchString(line)
		}
		if !ours || !header && !adminKey.MatchString(line) {
			lines[i] = ""
		}
	}
	return strings.Join(lines, "\n")
}
