package mta

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/media"
	"github.com/tandemgw/tandem/ncs"
)

const maxConnections = 3

var payloadTypes = map[media.Codec]uint8{media.PCMU: handset.PCMU, media.PCMA: handset.PCMA}

type connection struct {
	id, callID string
	audio      *handset.Handset
	params     connectionParams
}

// connectionParams are what CRCX sets and MDCX changes.
type connectionParams struct {
	mode   ncs.Mode
	remote *sdp.Media
	codecs []media.Codec
	fax    bool
}

// execute runs a command, apart from any request in it.
func (l *Line) execute(c *ncs.Command) ncs.Response {
	switch c.Verb {
	case ncs.NotificationRequest:
		return ncs.Response{Code: ncs.CodeOK}
	case ncs.CreateConnection:
		return l.create(c)
	case ncs.ModifyConnection:
		return l.modify(c)
	case ncs.DeleteConnection:
		return l.delete(c)
	case ncs.AuditEndpoint:
		var ids []string
		for _, conn := range l.connections {
			ids = append(ids, conn.id)
		}
		return ncs.Response{Code: ncs.CodeOK, Params: ncs.Params{{Name: ncs.ConnectionID, Value: strings.Join(ids, ",")}}}
	default:
		return ncs.Response{Code: ncs.CodeProtocolError}
	}
}

func (l *Line) create(c *ncs.Command) ncs.Response {
	callID := c.Params.Get(ncs.CallID)
	if _, ok := c.Params.Lookup(ncs.LocalConnectionOptions); !ok || !isHex(callID) { // Table 9
		return ncs.Response{Code: ncs.CodeProtocolError}
	}
	params, code := l.negotiate(c, connectionParams{})
	if code != ncs.CodeOK {
		return ncs.Response{Code: code}
	}
	if len(l.connections) == maxConnections {
		return ncs.Response{Code: ncs.CodeNoResources}
	}
	socket, err := l.mta.cfg.ListenRTP(netip.AddrPortFrom(netaddr.Of(l.mta.conn.LocalAddr()).Addr(), 0))
	if err != nil {
		return ncs.Response{Code: ncs.CodeNoResources}
	}
	l.mta.lastConnection++
	conn := &connection{id: fmt.Sprintf("%X", l.mta.lastConnection), callID: callID, audio: handset.New(socket)}
	conn.audio.Say(l.pitch)
	l.connections = append(l.connections, conn)
	r := conn.set(params, l.mta.cfg.Fax)
	r.Params.Add(ncs.ConnectionID, conn.id)
	return r
}

func (l *Line) modify(c *ncs.Command) ncs.Response {
	conn, code := l.find(c)
	if code != ncs.CodeOK {
		return ncs.Response{Code: code}
	}
	params, code := l.negotiate(c, conn.params)
	if code != ncs.CodeOK {
		return ncs.Response{Code: code}
	}
	return conn.set(params, l.mta.cfg.Fax)
}

func (l *Line) delete(c *ncs.Command) ncs.Response {
	callID := c.Params.Get(ncs.CallID)
	doomed := func(conn *connection) bool { return callID == "" || strings.EqualFold(conn.callID, callID) } // 6.3.7
	r := ncs.Response{Code: ncs.CodeDeleted}
	if _, single := c.Params.Lookup(ncs.ConnectionID); single {
		named, code := l.find(c)
		if code != ncs.CodeOK {
			return ncs.Response{Code: code}
		}
		doomed = func(conn *connection) bool { return conn == named }
		sent, received := named.audio.Packets()
		r.Params.Add(ncs.ConnectionParameters, fmt.Sprintf("PS=%d, PR=%d", sent, received))
	}
	l.deleteConnections(doomed)
	return r
}

func (l *Line) deleteConnections(doomed func(*connection) bool) {
	l.connections = slices.DeleteFunc(l.connections, func(conn *connection) bool {
		if doomed(conn) {
			conn.audio.Close()
			return true
		}
		return false
	})
}

func (l *Line) find(c *ncs.Command) (*connection, ncs.Code) {
	for _, conn := range l.connections {
		if strings.EqualFold(conn.id, c.Params.Get(ncs.ConnectionID)) {
			if !strings.EqualFold(conn.callID, c.Params.Get(ncs.CallID)) {
				return nil, ncs.CodeUnknownCall
			}
			return conn, ncs.CodeOK
		}
	}
	return nil, ncs.CodeUnknownConnection
}

// negotiate returns p as the command would leave it. The choice of codecs
// remembers nothing of earlier commands (6.7).
func (l *Line) negotiate(c *ncs.Command, p connectionParams) (connectionParams, ncs.Code) {
	if p.fax = l.mta.cfg.Fax && strings.Contains(c.Params.Get(ncs.LocalConnectionOptions), "a:image/t38"); p.fax && p.codecs != nil {
		return p, ncs.CodeOK
	}
	codecs, renegotiate := slices.Clone(l.mta.cfg.Codecs), p.codecs == nil
	for option := range strings.SplitSeq(c.Params.Get(ncs.LocalConnectionOptions), ",") {
		if list, ok := strings.CutPrefix(strings.TrimSpace(option), "a:"); ok {
			codecs, renegotiate = nil, true
			for name := range strings.SplitSeq(strings.ToUpper(list), ";") {
				if slices.Contains(l.mta.cfg.Codecs, media.Codec(name)) {
					codecs = append(codecs, media.Codec(name))
				}
			}
		}
	}
	if c.SDP != nil {
		s, err := sdp.Parse(c.SDP)
		if err != nil || len(s.Media) == 0 || !s.Media[0].IsAudio() {
			return p, ncs.CodeUnsupportedDescriptor
		}
		p.remote, renegotiate = &s.Media[0], true
		codecs = slices.DeleteFunc(codecs, func(codec media.Codec) bool {
			return !slices.ContainsFunc(p.remote.Formats, func(f sdp.Format) bool { return f.Encoding == string(codec) })
		})
	}
	if renegotiate {
		p.codecs = codecs
	}
	if mode, ok := c.Params.Lookup(ncs.ConnectionMode); ok {
		p.mode = ncs.Mode(strings.ToLower(mode))
	}
	switch {
	case !slices.Contains([]ncs.Mode{ncs.SendRecv, ncs.SendOnly, ncs.RecvOnly, ncs.Inactive}, p.mode):
		return p, ncs.CodeInvalidMode
	case p.sends() && p.remote == nil:
		return p, ncs.CodeMissingDescriptor
	case len(p.codecs) == 0:
		return p, ncs.CodeCodecFailure
	}
	return p, ncs.CodeOK
}

func (p connectionParams) sends() bool { return p.mode == ncs.SendRecv || p.mode == ncs.SendOnly }

// set applies p and returns the response, with the LocalConnectionDescriptor.
func (c *connection) set(p connectionParams, hasFax bool) ncs.Response {
	c.params = p
	path := handset.Path{PayloadType: payloadTypes[p.codecs[0]], Send: p.sends() && !p.fax, Receive: p.mode == ncs.SendRecv || p.mode == ncs.RecvOnly}
	if p.remote != nil {
		path.Remote = p.remote.AddrPort()
	}
	c.audio.Connect(path)

	local := c.audio.Local()
	m := sdp.Media{Kind: sdp.Audio, Proto: sdp.AVP, Port: local.Port()}
	for _, codec := range p.codecs {
		m.Formats = append(m.Formats, sdp.Format{Type: payloadTypes[codec], Encoding: string(codec), Rate: 8000})
	}
	m.Attributes = sdp.Attributes{{Name: "mptime", Value: strings.TrimSpace(strings.Repeat("20 ", len(p.codecs)))}}
	switch {
	case p.fax:
		m = sdp.Media{Kind: sdp.Image, Proto: sdp.UDPTL, Port: local.Port(), Opaque: []string{sdp.T38}, Attributes: sdp.Attributes{{Name: "T38MaxBitRate", Value: "9600"}}}
	case hasFax:
		m.Attributes = append(m.Attributes, sdp.Attribute{Name: "sqn", Value: "0"}, sdp.Attribute{Name: "cdsc", Value: "1 image udptl t38"})
	}
	return ncs.Response{Code: ncs.CodeOK, SDP: (&sdp.Session{Addr: local.Addr(), Media: []sdp.Media{m}}).Marshal()}
}
