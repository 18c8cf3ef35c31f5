package settings

import (
	"errors"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"
)

// DefaultDrain is how long tandem serve waits for calls to end when it is stopped.
const DefaultDrain = 5 * time.Second

// SIP is the [sip] section, which only tandem serve uses.
type SIP struct {
	Listen, TLS, WS, WSS        netip.AddrPort
	Certificate, Key, Authority string // paths
	Advertise, Domain           string
	Proxies                     []string
	Allow, Trusted              []netip.Prefix
	User, Password              string
	Callers                     map[string]string // passwords by user
	Refer                       bool
	SessionExpires, Drain       time.Duration
}

func (s *Settings) readSIP(t *table) {
	var none netip.AddrPort
	sip := &SIP{
		Listen:         required(t, "listen", `"192.0.2.1:5060"`, listenAddress),
		TLS:            optional(t, "tls", `"192.0.2.1:5061"`, none, listenAddress),
		WS:             optional(t, "ws", `"192.0.2.1:8088"`, none, listenAddress),
		WSS:            optional(t, "wss", `"192.0.2.1:8089"`, none, listenAddress),
		Certificate:    optional(t, "certificate", `"cert.pem"`, "", t.existingFile),
		Key:            optional(t, "key", `"key.pem"`, "", t.existingFile),
		Authority:      optional(t, "authority", `"ca.pem"`, "", t.existingFile),
		Advertise:      optional(t, "advertise", `"198.51.100.1"`, "", hostAndOptionalPort),
		Domain:         optional(t, "domain", `"example.net"`, "", hostAndOptionalPort),
		Proxies:        list(t, "proxy", `"192.0.2.2:5060"`, proxy),
		Allow:          list(t, "allow", `["192.0.2.0/24"]`, network),
		Trusted:        list(t, "trusted", `["192.0.2.0/24"]`, network),
		User:           optional(t, "user", `"gateway1"`, "", text),
		Password:       t.secret("password"),
		Refer:          optional(t, "refer", "false", true, flag),
		SessionExpires: optional(t, "session_expires", `"30m"`, 30*time.Minute, atLeast(90*time.Second)),
		Drain:          optional(t, "drain", `"30s"`, DefaultDrain, atLeast(0)),
	}
	if callers := t.section("callers"); callers != nil {
		sip.Callers = map[string]string{}
		for _, user := range slices.Sorted(maps.Keys(callers.values)) {
			sip.Callers[user] = callers.secret(user)
		}
	}
	if sip.Listen.Addr().IsUnspecified() && !t.has("advertise") {
		t.fault("listen", `peers cannot reply to every address at once; listen on one, or add, for example, advertise = "192.0.2.1"`)
	}
	if (t.has("tls") || t.has("wss")) && (!t.has("certificate") || !t.has("key")) {
		t.fault("tls", `TLS needs a certificate; add, for example, certificate = "cert.pem" and key = "key.pem"`)
	} else if t.has("certificate") != t.has("key") {
		t.fault("certificate", `a client certificate needs both files; write, for example, certificate = "cert.pem" and key = "key.pem"`)
	}
	if t.has("password") && !t.has("user") {
		t.fault("password", `a password needs its user; add, for example, user = "gateway1"`)
	}
	s.SIP = sip
}

// proxy takes a host, or a SIP URI with a transport.
func proxy(s string) (string, error) {
	if strings.Contains(s, "@") { // not quoted, as it may hold a password
		return "", errors.New("credentials go under user and password")
	}
	host, params, _ := strings.Cut(strings.TrimPrefix(strings.TrimPrefix(s, "sip:"), "sips:"), ";")
	_, err := hostAndOptionalPort(host)
	if err == nil && params != "" {
		_, err = oneOf("transport=udp", "transport=tcp", "transport=tls", "transport=ws", "transport=wss")(params)
	}
	return s, err
}
