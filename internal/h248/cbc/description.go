package cbc

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/sdp"
)

// The longest BNC-ID and BIWF address, in octets (5.7.4, 5.7.5).
const maxBNCID, maxAddress = 4, 20

// A Description is one alternative of a Local or Remote descriptor. It is written as
// Annex C properties, which the text encodings turn into SDP, and read from either (5.7).
type Description struct {
	// Codec is zero unless codecs are negotiated. Medium and USI say what the call needs otherwise.
	// SDP cannot tell [bicc.Audio] from [bicc.Speech].
	Codec  bicc.Codec
	Medium bicc.Medium
	USI    []byte
	// Address is a BIWF's, as an NSAP: see [bicc.NSAP].
	Address, BNCID             []byte
	ChooseAddress, ChooseBNCID bool

	// RTP, if it is set, makes this an ordinary session description, and the other fields mean
	// nothing. On a bearer only its first format counts: it names a codec that BICC may have no number for.
	RTP *RTP
}

// An RTP is one end of a plain RTP stream.
type RTP struct {
	// Addr is not valid if the BIWF is to choose it. IPv6 then says in which family.
	Addr netip.Addr
	IPv6 bool
	// Port is ignored if ChoosePort is set. RTCPPort is 0 for the next one.
	Port, RTCPPort uint16
	ChoosePort     bool
	// Formats is empty if the BIWF is to choose them.
	Formats []sdp.Format
	// Ptime is in milliseconds, and 0 when not given.
	Ptime int
	// Fax makes the stream T.38 on UDPTL, which has no formats.
	Fax bool
}

func groups(ds []Description) (gs []h248.Group) {
	for _, d := range ds {
		gs = append(gs, d.group())
	}
	return gs
}

func (d Description) group() h248.Group {
	if d.RTP != nil {
		return h248.Group{SDP: d.RTP.lines()}
	}
	var ps parameters
	ps.set(h248.NSAP, either(d.ChooseAddress, h248.Choose, h248.Octets(d.Address)))
	if d.Codec.Type == 0 || d.Medium != bicc.Speech {
		ps.set(h248.TMR, h248.Octets([]byte{byte(d.Medium)}))
	}
	ps.set(h248.BIR, either(d.ChooseBNCID, h248.Choose, h248.Octets(d.BNCID)))
	ps.set(h248.USI, h248.Octets(d.USI))
	if d.Codec.Type != 0 {
		ps.set(h248.ACodec, h248.Octets(d.Codec.Element().Content))
	}
	return h248.Group{Properties: h248.Parameters(ps)}
}

func readGroups(gs []h248.Group) (ds []Description, _ *h248.Error) {
	for _, g := range gs {
		if m, _ := g.Line("m="); len(strings.Fields(m)) > 2 && strings.Fields(m)[2] != "-" && !describesBearer(g) {
			r, err := readRTP(g.SDP, strings.Fields(m))
			if errors.Is(err, errMediaType) {
				return nil, h248.Errorf(h248.CodeUnsupportedMedia, "%v", err)
			} else if err != nil {
				return nil, h248.Errorf(h248.CodeSDPSyntax, "%v", err)
			}
			ds = append(ds, Description{RTP: r})
			continue
		}
		d, err := readBearer(g)
		if err != nil {
			return nil, err
		}
		ds = append(ds, d)
	}
	return ds, nil
}

// describesBearer finds the lines of 5.7, beside which m= may hold anything (5.7.1.2).
func describesBearer(g h248.Group) bool {
	return slices.ContainsFunc(g.SDP, func(line string) bool {
		return strings.HasPrefix(line, "a=vsel") || strings.HasPrefix(line, "a=eecid") || strings.HasPrefix(line, "c=") && strings.Contains(line, "NSAP")
	})
}

func readBearer(g h248.Group) (d Description, _ *h248.Error) {
	g.SDP = slices.Clone(g.SDP)
	for i, line := range g.SDP {
		if kind, _, _ := strings.Cut(line, " "); strings.HasPrefix(line, "m=") {
			g.SDP[i] = kind + " - - -"
		}
	}
	g = g.AnnexC()
	for _, line := range g.SDP {
		for _, known := range []string{"a=vsel", "m="} {
			if strings.HasPrefix(line, known) {
				return d, h248.Errorf(h248.CodeUnsupportedMedia, "%.60s", line)
			}
		}
		if describesBearer(h248.Group{SDP: []string{line}}) || strings.HasPrefix(line, "a=codec") || strings.HasPrefix(line, "a=isup_usi") {
			return d, h248.Errorf(h248.CodeSDPSyntax, "%.60s", line)
		}
	}
	chosen := func(name h248.Name) bool {
		p, ok := g.Properties.Find(name)
		return ok && (len(p.Values) == 0 || p.Values[0] == h248.Choose)
	}
	d.Address, d.ChooseAddress = octetsOf(g.Properties.Get(h248.NSAP)), chosen(h248.NSAP)
	d.BNCID, d.ChooseBNCID = octetsOf(g.Properties.Get(h248.BIR)), chosen(h248.BIR)
	d.USI = octetsOf(g.Properties.Get(h248.USI))
	if tmr := octetsOf(g.Properties.Get(h248.TMR)); tmr != nil {
		d.Medium = bicc.Medium(tmr[0])
	}
	codec := octetsOf(g.Properties.Get(h248.ACodec))
	d.Codec, _ = bicc.BAT{{ID: bicc.SingleCodec, Content: codec}}.Codec()
	if len(d.BNCID) > maxBNCID || len(d.Address) > maxAddress || len(codec) == 1 {
		return d, h248.Errorf(h248.CodeUnknownValue, "a BNC-ID has up to %d octets, an address up to %d, and a codec at least 2", maxBNCID, maxAddress)
	}
	return d, nil
}

const choose = string(h248.Choose)

func (r *RTP) lines() []string {
	m := sdp.Media{Kind: sdp.Audio, Proto: sdp.AVP, Port: r.Port, Formats: r.Formats, Ptime: r.Ptime}
	if r.Fax {
		m = sdp.Media{Kind: sdp.Image, Proto: sdp.UDPTL, Port: r.Port, Opaque: []string{sdp.T38}}
	} else if len(r.Formats) == 0 {
		m.Opaque = []string{choose}
	}
	if r.RTCPPort != 0 {
		m.Attributes = sdp.Attributes{{Name: "rtcp", Value: strconv.Itoa(int(r.RTCPPort))}}
	}
	family, address := "IP4", r.Addr.String()
	if r.IPv6 || r.Addr.Is6() {
		family = "IP6"
	}
	if !r.Addr.IsValid() {
		address = choose
	}
	session := sdp.Session{Media: []sdp.Media{m}}
	_, section, _ := strings.Cut(string(session.Marshal()), "\r\nm=")
	if r.ChoosePort {
		section = strings.Replace(section, strconv.Itoa(int(r.Port)), choose, 1)
	}
	return append([]string{"v=0", "c=IN " + family + " " + address}, strings.Split("m="+strings.TrimSpace(section), "\r\n")...)
}

var (
	errMediaType = errors.New("only RTP/AVP audio and T.38 are carried")
	errStreams   = errors.New("a description has one m= line")
)

// readRTP reads SDP in which the address, the port and the formats may be left to the BIWF (H.248.1 7.1.8).
func readRTP(lines, announcement []string) (*RTP, error) {
	open := func(field string) bool { return field == choose || field == "-" }
	r := &RTP{ChoosePort: open(announcement[1])}
	if r.ChoosePort {
		announcement[1] = "0"
	}
	anyFormat := len(announcement) == 3 || open(announcement[3])
	if anyFormat {
		announcement = append(announcement[:3], "0")
	}
	lines, announced := slices.Clone(lines), false
	for i, line := range lines {
		switch fields := strings.Fields(line); {
		case strings.HasPrefix(line, "m=") && announced:
			return nil, errStreams
		case strings.HasPrefix(line, "m="):
			lines[i], announced = "m="+strings.Join(announcement, " "), true
		case !strings.HasPrefix(line, "c="):
		case len(fields) == 3 && open(fields[2]):
			r.IPv6 = strings.EqualFold(fields[1], "IP6")
		default:
			if _, err := netip.ParseAddr(fields[len(fields)-1]); err != nil {
				return nil, fmt.Errorf("%.60q holds no IP address", line)
			}
		}
	}
	session, err := sdp.Parse([]byte(strings.Join(lines, "\r\n")))
	if err != nil {
		return nil, err
	}
	if len(session.Media) != 1 {
		return nil, errStreams
	}
	m := session.Media[0]
	r.Addr, r.Port, r.Ptime = m.Addr, m.Port, m.Ptime
	if r.Fax = m.Kind == sdp.Image && strings.EqualFold(m.Proto, sdp.UDPTL); !r.Fax && (m.Kind != sdp.Audio || m.Proto != sdp.AVP) {
		return nil, errMediaType
	}
	if !anyFormat {
		r.Formats = m.Formats
	}
	if rtcp, ok := m.Attributes.Get("rtcp"); ok { // RFC 3605
		port, _ := strconv.ParseUint(strings.SplitN(rtcp, " ", 2)[0], 10, 16)
		r.RTCPPort = uint16(port)
	}
	return r, nil
}
