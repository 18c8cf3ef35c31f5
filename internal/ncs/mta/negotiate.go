package mta

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/ncs"
)

// periods are the packetization periods that are supported, in milliseconds, the favourite first.
var periods = []int{20, 10, 30}

// settings are what CRCX sets and MDCX changes.
type settings struct {
	mode              ncs.Mode
	options           string // as they were last given
	remote            *sdp.Media
	remoteText        []byte
	declined          []sdp.Media // the remote descriptor's other streams
	formats           []format    // the first is sent
	sendsPtime        bool
	suppressesSilence bool
	qos               qos
}

type format struct {
	codec       media.Codec
	payloadType uint8
	period      int // 0 for what is not voice
}

func (s *settings) has(codec media.Codec) bool {
	return slices.ContainsFunc(s.formats, func(f format) bool { return f.codec == codec })
}

// negotiate returns s as the command would leave it.
func (m *MTA) negotiate(c *ncs.Command, s settings) (settings, error) {
	o, err := ncs.ParseOptions(c.Params.Get(ncs.LocalConnectionOptions))
	if err == nil {
		err = m.checkOptions(o)
	}
	if err != nil {
		return s, err
	}
	if text, ok := c.Params.Lookup(ncs.ConnectionMode); ok {
		if s.mode, err = ncs.ParseMode(text); err != nil {
			return s, err
		}
		if err := m.dialect.checkMode(s.mode); err != nil {
			return s, err
		}
	}
	if text, ok := c.Params.Lookup(ncs.LocalConnectionOptions); ok {
		s.options = text
	}
	if o.SilenceSuppression != "" {
		s.suppressesSilence = o.SilenceSuppression == ncs.On
	}
	var offered []sdp.Media
	if c.SDP != nil {
		if offered, err = readRemote(c.SDP); err != nil {
			return s, err
		}
		s.remoteText = c.SDP
	}
	if len(o.Fax) > 0 && !slices.ContainsFunc(o.Fax, func(p ncs.FaxProcedure) bool { return canFax(p, offered) }) {
		return s, refuse(ncs.CodeUnsupportedOptions, "none of the fax procedures can be used")
	}
	// The choice of codecs remembers nothing of earlier commands (6.7).
	if s.formats == nil || c.SDP != nil || o.Codecs != nil || o.Period != (ncs.Range{}) {
		if err := s.choose(m.approve(o), offered); err != nil {
			return s, err
		}
		s.sendsPtime = o.Period != (ncs.Range{}) || c.SDP != nil && s.remote.Ptime != 0 || !m.dialect.isNCS() // 7.4.1.11
	}
	err = s.settle(o)
	return s, err
}

// settle checks the mode, and moves the D-QoS state on.
func (s *settings) settle(o ncs.Options) error {
	if s.remote == nil && (s.carriesVoice() || s.echoes()) { // 6.3.3
		return refuse(ncs.CodeMissingDescriptor, "mode %s needs a remote descriptor", s.mode)
	}
	return s.reserve(o)
}

func (m *MTA) checkOptions(o ncs.Options) error {
	isNCS := m.dialect.isNCS()
	for _, option := range o.Extensions {
		key, _, _ := strings.Cut(strings.ToLower(option), ":")
		if !strings.HasPrefix(key, "x-") && (isNCS || !slices.Contains([]string{"b", "gc", "nt", "r"}, key)) {
			return refuse(ncs.CodeUnknownOption, "no option %.40q", key)
		}
	}
	usesQoS := o.Gate != 0 || o.Resource != 0 || o.Reservation != nil || o.ReserveDestination != ""
	switch {
	case o.Fax != nil && !m.cfg.Fax:
		return refuse(ncs.CodeUnknownOption, "no package FXR")
	case !isNCS && (usesQoS || o.Periods != nil || o.RTPSuites != nil || o.RTCPSuites != nil):
		return refuse(ncs.CodeUnknownOption, "mp, dq- and sc- options belong to NCS")
	case isNCS && o.Period.Min != o.Period.Max: // 6.3.3
		return refuse(ncs.CodeInconsistentOptions, "p takes one value")
	case o.RTPSuites != nil && !slices.Contains(o.RTPSuites, ncs.NullRTPSuite), o.RTCPSuites != nil && !slices.Contains(o.RTCPSuites, ncs.NullRTCPSuite):
		return refuse(ncs.CodeUnsupportedOptions, "only the null cipher suites are supported")
	}
	return nil
}

// The attributes that list cipher suites (7.4.1.11).
var nullSuites = sdp.Attributes{
	{Name: "X-pc-csuites-rtp", Value: string(ncs.NullRTPSuite)},
	{Name: "X-pc-csuites-rtcp", Value: string(ncs.NullRTCPSuite)},
}

// readRemote returns the streams of a RemoteConnectionDescriptor, with the session's attributes added to each.
func readRemote(text []byte) ([]sdp.Media, error) {
	session, err := sdp.Parse(text)
	if err != nil {
		return nil, refuse(ncs.CodeUnsupportedDescriptor, "%.100q", err)
	}
	if len(session.Media) == 0 {
		return nil, refuse(ncs.CodeCodecFailure, "the remote descriptor has no stream")
	}
	for i, stream := range session.Media {
		session.Media[i].Attributes = slices.Concat(stream.Attributes, session.Attributes)
		if list, ok := stream.Attributes.Get("mptime"); ok && stream.IsAudio() && len(strings.Fields(list)) != len(stream.Formats) {
			return nil, refuse(ncs.CodeUnsupportedDescriptor, "mptime needs one entry for each format")
		}
		for _, null := range nullSuites {
			if list, ok := stream.Attributes.Get(null.Name); ok && !slices.Contains(strings.Fields(list), null.Value) {
				return nil, refuse(ncs.CodeUnsupportedDescriptor, "only the null cipher suites are supported")
			}
		}
	}
	return session.Media, nil
}

// canFax follows RFC 5347 2.1: the strict procedure needs a far end that is known to take T.38.
func canFax(p ncs.FaxProcedure, offered []sdp.Media) bool {
	if p == ncs.FaxT38 {
		return offered == nil || slices.ContainsFunc(offered, declaresFax)
	}
	return p == ncs.FaxT38Loose || p == ncs.FaxGateway || p == ncs.FaxOff
}

func declaresFax(m sdp.Media) bool {
	return m.IsFax() || slices.ContainsFunc(m.Attributes, func(a sdp.Attribute) bool {
		return a.Name == "cdsc" && strings.Contains(strings.ToLower(a.Value), "udptl t38")
	})
}

// A candidate is a codec that the MTA and the options allow, with the periods that both do.
type candidate struct {
	codec   media.Codec
	periods []int
}

// approve returns the approved list of 6.7, step 1.
func (m *MTA) approve(o ncs.Options) (approved []candidate) {
	internal := m.cfg.Codecs
	if m.cfg.Fax {
		internal = append(slices.Clone(internal), T38)
	}
	names := o.Codecs
	if names == nil {
		for _, codec := range internal {
			names = append(names, string(codec))
		}
	}
	for i, name := range names {
		name = strings.TrimPrefix(strings.ToLower(name), "audio/")
		j := slices.IndexFunc(internal, func(codec media.Codec) bool { return strings.EqualFold(name, string(codec)) })
		if j < 0 {
			continue
		}
		allowed := o.Period
		if o.Periods != nil {
			allowed = ncs.Exactly(cmp.Or(o.Periods[i], o.Periods[0]))
		}
		approved = append(approved, candidate{internal[j], slices.DeleteFunc(slices.Clone(periods), func(p int) bool {
			return allowed != ncs.Range{} && !allowed.Contains(p)
		})})
	}
	return approved
}

// choose takes the first stream that shares a codec with the approved list (6.7, step 3).
func (s *settings) choose(approved []candidate, offered []sdp.Media) error {
	s.formats = nil
	if offered == nil {
		s.formats = intersect(approved, nil)
	}
	for i := 0; i < len(offered) && s.formats == nil; i++ {
		s.formats, s.remote = intersect(approved, &offered[i]), &offered[i]
		s.declined = slices.Clone(offered)
		for j := range s.declined {
			s.declined[j] = offered[j].Declined()
		}
		s.declined[i] = sdp.Media{} // the place of ours
	}
	if s.formats == nil {
		return refuse(ncs.CodeCodecFailure, "no codec and period suit the options, the remote descriptor and this MTA")
	}
	return nil
}

// intersect returns T.38 alone, or voice formats and then those that go beside them, or nil.
func intersect(approved []candidate, remote *sdp.Media) []format {
	var voice, others []format
	for _, c := range approved {
		if c.codec == T38 {
			if voice == nil && (remote == nil || declaresFax(*remote)) {
				return []format{{codec: T38}}
			}
			continue
		}
		f, allowed := format{codec: c.codec, payloadType: c.codec.Format().PayloadType}, c.periods
		if remote != nil {
			i := slices.IndexFunc(remote.Formats, func(r sdp.Format) bool { return strings.EqualFold(r.Encoding, string(c.codec)) })
			if i < 0 || !remote.IsAudio() {
				continue
			}
			if c.codec != media.PCMU && c.codec != media.PCMA {
				f.payloadType = remote.Formats[i].Type
			}
			if theirs := periodOf(remote, i); theirs != 0 {
				allowed = slices.DeleteFunc(slices.Clone(allowed), func(p int) bool { return p != theirs })
			}
		}
		switch {
		case slices.ContainsFunc(slices.Concat(voice, others), func(have format) bool { return have.codec == c.codec }):
		case !c.codec.IsVoice():
			others = append(others, f)
		case len(allowed) > 0:
			f.period = allowed[0]
			voice = append(voice, f)
		}
	}
	if voice == nil {
		return nil
	}
	return append(voice, others...)
}

// periodOf returns the period of a stream's ith format, or 0. mptime overrides ptime (7.4.1.11).
func periodOf(m *sdp.Media, i int) int {
	list, _ := m.Attributes.Get("mptime")
	entries := strings.Fields(list)
	if i >= len(entries) {
		return m.Ptime
	}
	period, err := strconv.Atoi(entries[i])
	if err != nil {
		period, _ = strconv.Atoi(entries[0])
	}
	return period
}

// describe returns a connection's LocalConnectionDescriptor (7.4.1).
func (m *MTA) describe(c *connection) []byte {
	local := c.audio.Local()
	stream := sdp.Media{Kind: sdp.Image, Proto: sdp.UDPTL, Opaque: []string{sdp.T38}, Attributes: sdp.Attributes{{Name: "T38MaxBitRate", Value: "9600"}}}
	if !c.has(T38) {
		stream = m.describeAudio(c)
	}
	stream.Port = local.Port()
	streams := []sdp.Media{stream}
	if i := slices.IndexFunc(c.declined, func(m sdp.Media) bool { return m.Kind == "" }); i >= 0 {
		streams = slices.Concat(c.declined[:i], streams, c.declined[i+1:])
	}
	id, _ := strconv.ParseUint(c.id, 16, 64)
	text := (&sdp.Session{ID: id, Version: c.version, Addr: local.Addr(), Media: streams}).Marshal()
	if !m.dialect.isNCS() {
		return text
	}
	// No codec here takes more than 64 kbit/s, and each packet has 40 octets of headers.
	shortest := slices.Max(periods)
	for _, f := range c.formats {
		shortest = min(shortest, cmp.Or(f.period, shortest))
	}
	return bytes.Replace(text, []byte("\r\nt="), fmt.Appendf(nil, "\r\nb=AS:%d\r\nt=", 64+(320+shortest-1)/shortest), 1)
}

func (m *MTA) describeAudio(c *connection) sdp.Media {
	stream := sdp.Media{Kind: sdp.Audio, Proto: sdp.AVP}
	var mptime []string
	for _, f := range c.formats {
		stream.Formats = append(stream.Formats, sdp.Format{Type: f.payloadType, Encoding: string(f.codec), Rate: cmp.Or(f.codec.Format().ClockRate, 8000)})
		if mptime = append(mptime, "-"); f.period != 0 {
			mptime[len(mptime)-1] = strconv.Itoa(f.period)
		}
	}
	if c.sendsPtime {
		stream.Ptime = c.formats[0].period
	}
	if m.dialect.isNCS() {
		stream.Attributes = append(sdp.Attributes{{Name: "mptime", Value: strings.Join(mptime, " ")}}, nullSuites...)
	}
	if m.cfg.Fax {
		stream.Attributes = append(stream.Attributes, sdp.Attribute{Name: "sqn", Value: "0"}, sdp.Attribute{Name: "cdsc", Value: "1 image udptl t38"})
	}
	return stream
}
