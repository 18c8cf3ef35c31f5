package host

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/sdp"
)

// security is how a host leg's audio travels: in the clear, as SRTP with keys in
// the SDP (RFC 4568), or by WebRTC.
type security struct {
	proto       string
	multiplexed bool // RTCP shares the port (RFC 5761)

	ownKeys map[media.Suite][]byte // kept while in use, so that a repeated offer changes nothing
	keys    *media.SRTP
	tag     string

	web *media.WebRTC
}

var offeredSuites = []media.Suite{media.AES128SHA80, media.AES128SHA32}

func (s *security) ownKey(suite media.Suite) []byte {
	if s.ownKeys == nil {
		s.ownKeys = map[media.Suite][]byte{}
	}
	if s.ownKeys[suite] == nil {
		s.ownKeys[suite] = suite.NewKey()
	}
	return s.ownKeys[suite]
}

// negotiate returns what the peer's stream would make of s.
func (s security) negotiate(r anchor.Remote, t anchor.RTP, required, isOffer, moved bool) (security, error) {
	_, multiplexes := r.Attributes.Get("rtcp-mux")
	next := security{proto: r.Proto, multiplexed: multiplexes && !t.IsPlain() && (isOffer || s.multiplexed), ownKeys: maps.Clone(s.ownKeys), web: s.web}
	fingerprint, _ := r.Attribute("fingerprint")
	ufrag, _ := r.Attribute("ice-ufrag")
	switch {
	case strings.Contains(r.Proto, "SAVP") && fingerprint != "" && ufrag != "" && isOffer:
		remote := media.WebRTC{Fingerprint: fingerprint, Ufrag: ufrag}
		remote.Password, _ = r.Attribute("ice-pwd")
		remote.Setup, _ = r.Attribute("setup")
		local, err := t.AnswerWebRTC(remote, slices.Concat(r.Voice, r.Beside))
		next.web = &local
		return next, err
	case s.web != nil && fingerprint != "":
		return next, nil
	case s.web != nil:
		return s, errors.New("a call cannot leave WebRTC")
	case r.Proto != sdp.AVP && r.Proto != sdp.SAVP:
		return s, fmt.Errorf("%s is not supported", r.Proto)
	}
	if s.keys != nil && isOffer && moved { // RFC 4568 7.1.4: a new endpoint counts packets from 0
		delete(next.ownKeys, s.keys.Suite)
	}
	// Keys on RTP/AVP are an offer to encrypt if we can.
	for _, a := range r.Attributes {
		if tag, suite, key := parseCrypto(a); key != nil && !t.IsPlain() && next.keys == nil && (isOffer || s.ownKeys[suite] != nil) {
			next.tag, next.keys = tag, &media.SRTP{Suite: suite, Local: next.ownKey(suite), Remote: key}
		}
	}
	if s.keys != nil && (next.keys == nil || next.keys.Suite != s.keys.Suite) { // if it came back, its packet indexes would too
		delete(next.ownKeys, s.keys.Suite)
	}
	switch {
	case next.keys == nil && (required || r.Proto == sdp.SAVP || !isOffer && s.proto == sdp.SAVP):
		return s, errors.New("there is no usable SRTP key")
	case next.keys != nil && bytes.Equal(next.keys.Local, next.keys.Remote):
		return s, errors.New("the SRTP key is our own") // both directions would share a keystream
	}
	return next, r.Reachable(t)
}

// parseCrypto reads "<tag> <suite> inline:<key>[|lifetime]". It returns no key
// for anything more, such as a key index or a session parameter.
func parseCrypto(a sdp.Attribute) (tag string, suite media.Suite, key []byte) {
	f := strings.Fields(a.Value)
	if !strings.EqualFold(a.Name, "crypto") || len(f) != 3 {
		return "", "", nil
	}
	info, inline := strings.CutPrefix(f[2], "inline:")
	encoded, lifetime, _ := strings.Cut(info, "|")
	key, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "="))
	if suite = media.Suite(f[1]); err != nil || !inline || strings.Contains(lifetime, ":") || len(key) == 0 || len(key) != suite.KeySize() {
		return "", "", nil
	}
	return f[0], suite, key
}

// describe adds the transport to our description.
func (s *security) describe(d *sdp.Session, m *sdp.Media, r anchor.Remote, required bool) {
	add := func(name, value string) { m.Attributes = append(m.Attributes, sdp.Attribute{Name: name, Value: value}) }
	addKey := func(tag string, suite media.Suite) {
		add("crypto", fmt.Sprintf("%s %s inline:%s", tag, suite, base64.StdEncoding.EncodeToString(s.ownKey(suite))))
	}
	m.Proto = cmp.Or(s.proto, sdp.AVP)
	mid, hasMid := r.Attributes.Get("mid")
	if hasMid {
		add("mid", mid)
	}
	if s.multiplexed {
		add("rtcp-mux", "")
	}
	switch web := s.web; {
	case web != nil:
		d.Addr, m.Port = web.Addr.Addr(), web.Addr.Port()
		d.Attributes = sdp.Attributes{{Name: "ice-lite"}}
		if _, bundled := r.Session.Attributes.Get("group"); bundled && hasMid {
			d.Attributes = append(d.Attributes, sdp.Attribute{Name: "group", Value: "BUNDLE " + mid})
		}
		add("ice-ufrag", web.Ufrag)
		add("ice-pwd", web.Password)
		add("fingerprint", web.Fingerprint)
		add("setup", web.Setup)
		add("candidate", fmt.Sprintf("1 1 udp 2130706431 %s %d typ host", d.Addr, m.Port))
		add("end-of-candidates", "")
		add("ssrc", fmt.Sprintf("%d cname:tandem", web.SSRC))
	case s.keys != nil:
		addKey(s.tag, s.keys.Suite)
	case required:
		m.Proto = sdp.SAVP
		for i, suite := range offeredSuites {
			addKey(fmt.Sprint(i+1), suite)
		}
	}
}
