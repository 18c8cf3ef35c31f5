package settings

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/ncs/digitmap"
)

const maxSettingsFile = 1 << 20

// Load reads a settings file and the lines that it names.
func Load(path string) (*Settings, error) { return loadSections(path) }

// LoadForHost leaves the lines to the plugin.
func LoadForHost(path string) (*Settings, error) {
	return (&Settings{texts: map[string]string{}, forHost: true}).load(path)
}

// loadSections reads only the sections that are named, or with no names all of them.
func loadSections(path string, only ...string) (*Settings, error) {
	return (&Settings{texts: map[string]string{}}).load(path, only...)
}

func (s *Settings) load(path string, only ...string) (*Settings, error) {
	file, err := s.readFile(path, settingsCopy, maxSettingsFile)
	if err != nil {
		return nil, fmt.Errorf("%w; name a settings file, or write one with tandem init", err)
	}
	if file.Guessed != 0 { // a guess could change a password or a path
		return nil, Faults{{path, file.Guessed, "this line is not UTF-8; save the file with the encoding UTF-8"}}
	}
	root, err := parseDocument(path, file.Content)
	if err != nil {
		return nil, err
	}
	maps.DeleteFunc(root.values, func(key string, _ any) bool { return only != nil && !slices.Contains(only, key) })
	s.root, s.digitMap = root, anyNumber
	syntax := len(root.doc.faults)
	linesFile := s.read(root)
	faults := slices.Concat(root.doc.faults[:syntax], slices.DeleteFunc(root.doc.faults[syntax:], func(f Fault) bool { return root.doc.broken[f.Line] }))
	slices.SortStableFunc(faults, func(a, b Fault) int { return a.Line - b.Line })
	if linesFile != "" && !s.forHost {
		faults = append(faults, s.readLinesFile(linesFile)...)
	}
	if len(faults) > 0 {
		return nil, faults
	}
	if s.Cluster != nil && s.NCS != nil {
		s.NCS.groupLines()
	}
	s.warnOfEmergencies()
	s.warnOfPorts()
	return s, nil
}

// read asks for every section.
func (s *Settings) read(root *table) (linesFile string) {
	s.State = optional(root, "state", `"state"`, "", root.file)
	for _, section := range []struct {
		name string
		read func(*table)
	}{
		{"sip", s.readSIP}, {"dialplan", s.readDialPlan}, {"media", s.readMedia}, {"admin", s.readAdmin},
		{"ncs", func(t *table) { linesFile = s.readNCS(t) }}, {"cluster", s.readCluster},
	} {
		if t := root.section(section.name); t != nil {
			section.read(t)
			t.finish()
		}
	}
	if !root.has("media") {
		root.fault("media", `every call needs the relay; add a [media] section with, for example, address = "192.0.2.1"`)
	}
	for _, t := range root.sections("link") {
		s.readLink(t, required(t, "name", `"stp-a"`, text))
		t.finish()
	}
	s.readController(root)
	for _, t := range root.sections("trunk") {
		s.readTrunk(t)
		t.finish()
	}
	root.withDefaults("tones", s.readTones)
	root.withDefaults("trace", s.readTrace)
	root.withDefaults("records", s.readRecords)
	root.withDefaults("log", s.readLog)
	if t := root.section("biwf"); t != nil {
		s.readBIWF(t)
		t.finish()
	}
	root.withDefaults("emergency", s.readEmergency)
	root.withDefaults("services", s.readServices)
	for _, t := range root.sections("tariff") {
		s.readTariff(t)
		t.finish()
	}
	root.finish()
	return linesFile
}

// file reads a path, which starts at the settings file's folder.
func (t *table) file(s string) (string, error) {
	if _, err := text(s); err != nil || filepath.IsAbs(s) {
		return s, err
	}
	return filepath.Join(filepath.Dir(t.doc.path), s), nil
}

func (t *table) existingFile(s string) (string, error) {
	path, err := t.file(s)
	if err == nil {
		_, err = os.Stat(path)
	}
	return path, err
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
		SessionExpires: optional(t, "session_expires", `"30m"`, 0, atLeast(90*time.Second)),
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

func (s *Settings) readDialPlan(t *table) {
	s.DialPlan = dialplan.Plan{
		Country:             optional(t, "country", `"1"`, "", func(s string) (string, error) { return digits(strings.TrimPrefix(s, "+")) }),
		Area:                optional(t, "area", `"202"`, "", digits),
		NationalPrefix:      optional(t, "national_prefix", `"1"`, "", digits),
		InternationalPrefix: optional(t, "international_prefix", `"011"`, "", digits),
		LocalLength:         int(optional(t, "local_length", "7", 7, between(4, 12))),
	}
	if p := &s.DialPlan; p.Country == "1" { // these hold in all of the North American plan
		p.NationalPrefix, p.InternationalPrefix = cmp.Or(p.NationalPrefix, "1"), cmp.Or(p.InternationalPrefix, "011")
		s.digitMap = northAmerican
	}
	s.digitMap = optional(t, "digit_map", `"([2-9]11|[2-9]xxxxxx|1xxxxxxxxxx|011x.T)"`, s.digitMap, func(m string) (string, error) {
		_, err := digitmap.Parse(m)
		if m = strings.Join(strings.Fields(m), ""); err == nil && len(m) > maxDigitMap {
			err = fmt.Errorf("it is longer than %d characters", maxDigitMap)
		}
		return strings.Trim(m, "()"), err
	})
	if s.DialPlan.Country == "1" {
		t.understand("national_prefix", s.DialPlan.NationalPrefix)
		t.understand("international_prefix", s.DialPlan.InternationalPrefix)
	}
	if !t.has("country") && slices.ContainsFunc([]string{"area", "national_prefix", "international_prefix", "local_length"}, t.has) {
		t.fault("country", `country is missing; add, for example, country = "1"`)
	}
}
