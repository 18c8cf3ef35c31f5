package explain

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/plugin"
)

// maxTransfers bounds the segmented messages that a sequence waits for.
const maxTransfers = 1024

// A transfer names one direction of one call.
type transfer struct {
	local, remote netip.AddrPort
	sent          bool
	cic           bicc.CIC
}

func (p *page) bicc(data []byte) {
	p.Protocol = BICC
	m, err := bicc.Parse(data)
	if err != nil {
		p.unreadable(err, data)
		return
	}
	p.say(m.Type.String())
	p.line("BICC %s (%s), CIC %d", m.Type, named(messageNames, m.Type), m.CIC)
	p.indented(func() {
		for _, param := range m.Params {
			p.line("%s: %s", named(paramNames, param.Code), p.param(m, param))
		}
		p.bearerData(m)
	})
}

// param returns what a parameter says, and adds what matters most to the summary.
func (p *page) param(m *bicc.Message, param bicc.Param) string {
	value := param.Value
	octets := fmt.Sprintf("% x", value)
	if len(value) == 0 {
		return "empty"
	}
	switch param.Code {
	case bicc.CalledNumber, bicc.CallingNumber, bicc.RedirectingNumber, bicc.ConnectedNumber, bicc.OriginalCalledNumber, bicc.LocationNumber:
		return p.number(param.Code, value)
	case bicc.GenericNumber:
		return named(qualifiers, value[0]) + ", " + p.number(param.Code, value[1:])
	case bicc.SubsequentNumber:
		p.say(m.SubsequentNumber().Digits)
		return digitsOf(m.SubsequentNumber())
	case bicc.CauseIndicators:
		if c, err := bicc.ParseCause(value); err == nil {
			p.say(fmt.Sprint("cause ", c.Value))
			text := plugin.Cause(c.Value).Error() + ", from " + named(locations, c.Location)
			if len(c.Diagnostic) > 0 {
				text += fmt.Sprintf(", diagnostic % x", c.Diagnostic)
			}
			return text
		}
	case bicc.RangeAndStatus:
		if r, err := m.Range(); err == nil {
			cics := fmt.Sprintf("%d-%d", r.First, uint64(r.First)+uint64(r.Count)-1)
			p.say(cics)
			if len(r.Status) > 0 {
				cics += fmt.Sprintf(", status % x", r.Status)
			}
			return "CICs " + cics
		}
	case bicc.HopCounter:
		return fmt.Sprint(value[0] & 0x1f)
	case bicc.ApplicationTransport:
		return fmt.Sprintf("%s, %d octets", named(applications, value[0]&0x7f), len(value))
	case bicc.EventInformation, bicc.GenericNotification:
		p.say(meaning(fields[param.Code], value))
	default:
	}
	if text := meaning(fields[param.Code], value); text != "" {
		return text + " (" + octets + ")"
	}
	return octets
}

func (p *page) number(code bicc.ParamCode, value []byte) string {
	n, err := bicc.ParseNumber(value)
	if err != nil {
		return fmt.Sprintf("% x (%v)", value, err)
	}
	text := digitsOf(n) + ", " + named(natures, n.Nature)
	if code == bicc.CalledNumber {
		p.say(n.Digits)
		return text
	}
	return text + ", " + named(presentations, n.Presentation)
}

func digitsOf(n bicc.Number) string {
	switch {
	case n.Complete:
		return n.Digits + " and ST"
	case n.Digits == "":
		return "no digits"
	}
	return n.Digits
}

// A field is some bits of a parameter's octet, with what their values mean. A value that has no name is not worth saying.
type field struct {
	octet       int
	shift, bits uint8
	names       map[uint8]string
}

func meaning(fields []field, value []byte) string {
	var said []string
	for _, f := range fields {
		if f.octet < len(value) {
			if name, ok := f.names[value[f.octet]>>f.shift&byte(uint(1)<<f.bits-1)]; ok {
				said = append(said, name)
			}
		}
	}
	return strings.Join(said, ", ")
}

func (p *page) bearerData(m *bicc.Message) {
	bat, err := m.BAT()
	if errors.Is(err, bicc.ErrSegmented) {
		if m = p.join(m); m == nil {
			p.say("segment")
			p.line("The bearer data is a segment, and is shown whole with the last.")
			return
		}
		p.line("With the segments before it, the bearer data of the %s is:", m.Type)
		bat, err = m.BAT()
	}
	if err != nil {
		p.fault(err)
	}
	p.indented(func() {
		for _, e := range bat {
			p.element(m.Type, bat, e)
		}
	})
}

// join returns the whole message, if m is its last segment.
func (p *page) join(m *bicc.Message) *bicc.Message {
	s, key := p.sequence, transfer{p.Local, p.Remote, p.Sent, m.CIC}
	if s.transfers == nil || len(s.transfers) == maxTransfers {
		s.transfers = map[transfer]*bicc.Reassembly{}
	}
	if s.transfers[key] == nil {
		s.transfers[key] = &bicc.Reassembly{}
	}
	whole, _ := s.transfers[key].Add(m)
	if !s.transfers[key].IsOpen() {
		delete(s.transfers, key)
	}
	return whole
}

func (p *page) element(in bicc.MessageType, all bicc.BAT, e bicc.Element) {
	name, alone := named(elementNames, e.ID), bicc.BAT{e}
	text := fmt.Sprintf("% x", e.Content)
	switch content := e.Content; {
	case e.ID == bicc.BearerControlInformation:
		p.line("%s:", name)
		p.indented(func() { p.bctp(content) })
		return
	case len(content) == 0:
		text = "empty"
	case e.ID == bicc.ActionIndicator:
		if text = named(actions, alone.Action()); in == bicc.APM && all.Get(bicc.BearerControlInformation) == nil {
			short, _, _ := strings.Cut(text, ",")
			p.say(short)
		}
	case e.ID == bicc.CodecList && alone.Codecs() != nil:
		var codecs []string
		for _, c := range alone.Codecs() {
			codecs = append(codecs, codecName(c))
		}
		text = strings.Join(codecs, ", ")
	case e.ID == bicc.SingleCodec:
		if c, ok := alone.Codec(); ok {
			text = codecName(c)
			p.say("[" + named(codecNames, c.Type) + "]")
		}
	case e.ID == bicc.BNCCharacteristics:
		text = named(bearerKinds, content[0])
	case e.ID == bicc.BearerControlTunnelling:
		text = [2]string{"no indication", "to be used"}[content[0]&1]
	case e.ID == bicc.IWFAddress:
		if addr, ok := addressIn(content); ok {
			text = addr.String()
		}
	case e.ID == bicc.Signal:
		if key, length, ok := all.DTMF(); ok {
			p.say(string(key))
			if text = "key " + string(key); length > 0 {
				text += " for " + length.String()
			}
		}
	}
	p.line("%s: %s", name, text)
}

func codecName(c bicc.Codec) string {
	if c.Config != "" {
		return fmt.Sprintf("%s (% x)", named(codecNames, c.Type), c.Config)
	}
	return named(codecNames, c.Type)
}

// addressIn reads an NSAP of IANA's (X.213 Annex A).
func addressIn(nsap []byte) (netip.Addr, bool) {
	const size = 20
	switch {
	case len(nsap) != size || nsap[0] != 0x35:
		return netip.Addr{}, false
	case nsap[2] == 1:
		return netip.AddrFromSlice(nsap[3:7])
	}
	return netip.AddrFromSlice(nsap[3:19])
}
