package explain

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/tandemgw/tandem/bicc/bctp"
	"github.com/tandemgw/tandem/bicc/ipbcp"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/ncs"
)

var errNotSIP = errors.New("sip: the first line is neither a request's nor a response's")

func (p *page) sip(message []byte) {
	if message = bytes.TrimLeft(message, "\r\n"); len(message) == 0 {
		p.say("keep-alive")
		return
	}
	p.quote(message)
	head, body, _ := strings.Cut(strings.ReplaceAll(string(message), "\r\n", "\n"), "\n\n")
	start, _, _ := strings.Cut(head, "\n")
	if status, isResponse := strings.CutPrefix(start, "SIP/2.0 "); isResponse {
		p.say(status)
	} else if method, _, _ := strings.Cut(start, " "); strings.HasSuffix(strings.TrimSpace(start), " SIP/2.0") {
		p.say(method)
	} else {
		p.say("unreadable")
		p.fault(errNotSIP)
	}
	p.say(codecsIn([]byte(body)))
}

func codecsIn(description []byte) string {
	s, err := sdp.Parse(description)
	if err != nil || len(s.Media) == 0 || len(s.Media[0].Formats) == 0 {
		return ""
	}
	var codecs []string
	for _, f := range s.Media[0].Formats {
		codecs = append(codecs, f.Encoding)
	}
	return "[" + strings.Join(codecs, ",") + "]"
}

func (p *page) ncs(datagram []byte) {
	p.quote(bytes.TrimRight(datagram, "\x00"))
	for text := range ncs.Split(datagram) {
		if p.words != nil {
			p.say("+")
		}
		m, err := ncs.Parse(text)
		switch m := m.(type) {
		case *ncs.Response:
			p.say(fmt.Sprintf("%03d", int(m.Code)), m.Comment, codecsIn(m.SDP))
		case *ncs.Command:
			p.ncsCommand(m)
		default:
			p.say("unreadable")
			p.fault(err)
		}
	}
	if p.words == nil {
		p.unreadable(errors.New("ncs: the datagram is empty"), datagram)
	}
}

func (p *page) ncsCommand(c *ncs.Command) {
	observed := strings.ReplaceAll(c.Params.Get(ncs.ObservedEvents), ", ", "")
	p.say(string(c.Verb), c.Params.Get(ncs.ConnectionMode), c.Params.Get(ncs.RestartMethod), observed)
	signals, _ := ncs.ParseEvents(c.Params.Get(ncs.SignalRequests))
	for _, s := range signals {
		p.say("S:" + string(s.Name))
	}
	if c.Verb == ncs.NotificationRequest {
		p.say("R:" + strings.ReplaceAll(c.Params.Get(ncs.RequestedEvents), " ", ""))
	}
	p.say(codecsIn(c.SDP))
}

// ipbcp takes a message with or without its BCTP header.
func (p *page) ipbcp(data []byte) {
	if hasBCTP(data) {
		p.bctp(data)
		return
	}
	m, err := ipbcp.Parse(data)
	if m.Type == "" {
		p.say("unreadable IPBCP")
	} else {
		p.say("IPBCP", string(m.Type))
		p.line("IPBCP version %d, %s", m.Version, m.Type)
	}
	if m.Media.Encoding != "" {
		p.say("[" + m.Media.Encoding + "]")
	}
	p.indented(func() { p.quote(data) })
	if err != nil && (m.Type == "" || m.Type == ipbcp.Request || m.Type == ipbcp.Accepted) { // a refusal needs no media
		p.fault(err)
	}
}

// hasBCTP goes by the bits that Q.1990 6.2 fixes.
func hasBCTP(data []byte) bool {
	return len(data) >= 2 && data[0]&0xbf == 0x20 && data[1]&0x80 == 0
}

func (p *page) bctp(pdu []byte) {
	message, _, err := bctp.Unwrap(pdu)
	if err != nil {
		p.say("BCTP error")
		p.line("BCTP header % x", pdu[:min(len(pdu), 2)])
		p.fault(err)
		return
	}
	p.line("BCTP version 1, carrying IPBCP")
	if hasBCTP(message) {
		p.unreadable(errors.New("bctp: a second header follows the first"), message)
		return
	}
	p.ipbcp(message)
}
