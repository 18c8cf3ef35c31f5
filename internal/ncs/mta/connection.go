package mta

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/ncs"
)

const (
	maxConnections = 3
	// connectionTone is the pitch of a signal that is played on a connection.
	connectionTone = 440
)

type connection struct {
	id, callID string
	settings
	audio    *handset.Handset
	local    []byte // the LocalConnectionDescriptor
	version  uint64 // of that
	ageTimer loop.Timer
}

func everyConnection(*connection) bool { return true }

func (l *Line) connection(id string) *connection {
	for _, c := range l.connections {
		if strings.EqualFold(c.id, id) {
			return c
		}
	}
	return nil
}

func (l *Line) connectionIDs() (ids []string) {
	for _, c := range l.connections {
		ids = append(ids, c.id)
	}
	return ids
}

// find returns the connection that a command names.
func (l *Line) find(c *ncs.Command) (*connection, error) {
	conn := l.connection(c.Params.Get(ncs.ConnectionID))
	switch {
	case conn == nil:
		return nil, refuse(ncs.CodeUnknownConnection, "no connection %s", c.Params.Get(ncs.ConnectionID))
	case c.Verb == ncs.AuditConnection:
	case !has(c, ncs.CallID): // 6.3.5
		return nil, refuse(ncs.CodeProtocolError, "I: needs C:")
	case !strings.EqualFold(conn.callID, c.Params.Get(ncs.CallID)):
		return nil, refuse(ncs.CodeUnknownCall, "connection %s belongs to call %s", conn.id, conn.callID)
	}
	return conn, nil
}

func (l *Line) planCreate(c *ncs.Command) (plan, error) {
	m := l.mta
	s, err := m.negotiate(c, settings{})
	if err != nil {
		return plan{}, err
	}
	if len(l.connections) == maxConnections {
		return plan{}, refuse(ncs.CodeNoResources, "the line has %d connections", maxConnections)
	}
	conn := &connection{id: fmt.Sprintf("%X", m.lastConnection+1), callID: c.Params.Get(ncs.CallID), settings: s}
	return plan{current: conn, run: func() (ncs.Response, error) {
		socket, err := m.cfg.ListenRTP(netip.AddrPortFrom(netaddr.Of(m.conn.LocalAddr()).Addr(), 0))
		if err != nil {
			return ncs.Response{}, refuse(ncs.CodeNoResources, "no RTP port")
		}
		m.lastConnection++
		conn.audio = handset.New(socket)
		conn.ageTimer.Start(l.after, m.cfg.LongDuration, func() { l.detect(ncs.Event{Name: ncs.LongDuration, Connection: conn.id}) })
		l.connections = append(l.connections, conn)
		r := l.configure(conn, s)
		r.Params = slices.Insert(r.Params, 0, ncs.Param{Name: ncs.ConnectionID, Value: conn.id})
		if c.Endpoint.IsAnyOf() {
			r.Params.Add(ncs.SpecificEndpointID, l.name.String())
		}
		return r, nil
	}}, nil
}

func (l *Line) planModify(c *ncs.Command) (plan, error) {
	conn, err := l.find(c)
	if err != nil {
		return plan{}, err
	}
	s, err := l.mta.negotiate(c, conn.settings)
	return plan{
		current: &connection{id: conn.id, settings: s},
		run:     func() (ncs.Response, error) { return l.configure(conn, s), nil },
	}, err
}

// configure puts settings in force. The response has only what is new to the call agent (6.3.4).
func (l *Line) configure(c *connection, s settings) ncs.Response {
	r := ncs.Response{Code: ncs.CodeOK}
	if s.qos.gate != 0 && s.qos.resource == 0 {
		l.mta.lastResource++
		s.qos.resource = l.mta.lastResource
	}
	if s.qos.gate != 0 && (c.local == nil || s.qos.resource != c.qos.resource) {
		r.Params.Add(ncs.ResourceID, fmt.Sprintf("%X", s.qos.resource))
	}
	c.settings = s
	if !bytes.Equal(l.mta.describe(c), c.local) {
		c.version++
		c.local = l.mta.describe(c)
		r.SDP = c.local
	}
	l.wire()
	return r
}

// changeModes carries out an embedded ModifyConnection, wholly or not at all (6.3.1).
func (l *Line) changeModes(changes []ncs.ModeChange) {
	next := map[*connection]settings{}
	for _, change := range changes {
		c := l.connection(change.Connection)
		failed := c == nil
		if !failed {
			s := c.settings
			s.mode = change.Mode
			failed = s.settle(ncs.Options{}) != nil
			next[c] = s
		}
		if failed {
			l.detect(ncs.Event{Name: ncs.OperationFailure, Args: []string{embeddedModify + "(" + change.String() + ")"}})
			return
		}
	}
	for c, s := range next {
		c.settings = s
	}
	l.wire()
	l.detect(ncs.Event{Name: ncs.OperationComplete, Args: []string{embeddedModify}})
}

// planDelete takes the three forms of 6.3.5 and 6.3.7.
func planDelete(c *ncs.Command, lines []*Line) (plan, error) {
	callID := c.Params.Get(ncs.CallID)
	doomed := func(conn *connection) bool { return callID == "" || strings.EqualFold(conn.callID, callID) }
	r := ncs.Response{Code: ncs.CodeDeleted}
	if has(c, ncs.ConnectionID) {
		named, err := lines[0].find(c)
		if err != nil {
			return plan{}, err
		}
		doomed = func(conn *connection) bool { return conn == named }
		r.Params.Add(ncs.ConnectionParameters, named.statistics().String())
	}
	return plan{doomed: doomed, run: func() (ncs.Response, error) {
		for _, l := range lines {
			busy := l.busy
			l.busy = true // a Notify must not overtake the response
			l.deleteConnections(doomed)
			if l.busy = busy; len(l.quarantine) > 0 {
				l.releaseLater()
			}
		}
		return r, nil
	}}, nil
}

func (l *Line) deleteConnections(doomed func(*connection) bool) {
	l.connections = slices.DeleteFunc(l.connections, func(c *connection) bool {
		if !doomed(c) {
			return false
		}
		c.ageTimer.Stop()
		c.audio.Close()
		return true
	})
	var failures []ncs.Event
	l.stopSignals(func(s *signal) bool {
		orphaned := s.Connection != "" && l.connection(s.Connection) == nil
		if orphaned && s.kind.timesOut {
			failures = append(failures, s.report(ncs.OperationFailure))
		}
		return orphaned
	})
	for _, e := range failures {
		l.detect(e)
	}
}

func (c *connection) statistics() ncs.Statistics {
	n := c.audio.Counters()
	return ncs.Statistics{
		PacketsSent: n.PacketsSent, OctetsSent: n.OctetsSent, PacketsReceived: n.PacketsReceived, OctetsReceived: n.OctetsReceived,
		PacketsLost: max(n.PacketsLost, 0), Jitter: n.Jitter.Milliseconds(),
	}
}

// reachesEar reports whether the telephone hears what the connection receives.
func (s *settings) reachesEar() bool {
	return s.mode == ncs.RecvOnly || s.mode == ncs.SendRecv || s.mode == ncs.Conference
}

// carriesVoice reports whether the connection sends what the telephone says.
func (s *settings) carriesVoice() bool {
	return s.mode == ncs.SendOnly || s.mode == ncs.SendRecv || s.mode == ncs.Conference || s.mode == ncs.Replicate
}

func (s *settings) echoes() bool { return s.mode == ncs.NetworkLoop || s.mode == ncs.NetworkTest }

// audible reports whether the connection's codec is one that the simulator can speak.
func (s *settings) audible() bool {
	return s.formats[0].codec == media.PCMU || s.formats[0].codec == media.PCMA
}

// wire joins the telephone and the connections as their modes say (Appendix IV).
func (l *Line) wire() {
	for _, c := range l.connections {
		path := handset.Path{
			PayloadType: c.formats[0].payloadType,
			Period:      time.Duration(c.formats[0].period) * time.Millisecond,
			EitherLaw:   c.has(media.PCMU) && c.has(media.PCMA),
			Send:        c.carriesVoice() || c.mode == ncs.NetworkTest,
			Receive:     (c.reachesEar() || c.echoes()) && !c.has(T38),
			Reflect:     c.mode == ncs.NetworkLoop,
			// Closing the connection waits for the goroutine that calls this, so it must not wait for the loop.
			Started: func() { go l.do(func() { l.mediaStarted(c) }) },
		}
		for _, other := range l.connections {
			if c.mode == ncs.Conference && other.mode == ncs.Conference && other != c ||
				c.mode == ncs.Replicate && other.reachesEar() ||
				c.mode == ncs.NetworkTest && other == c {
				path.Mix = append(path.Mix, other.audio)
			}
		}
		pitch := 0.0
		if c.carriesVoice() {
			pitch = l.pitch
		}
		if slices.ContainsFunc(l.playing, func(s *signal) bool { return s.Connection == c.id }) { // whatever the mode (6.3.1)
			pitch, path.Send = connectionTone, true
		}
		if c.remote != nil {
			path.Remote = c.remote.AddrPort()
			path.Receive = path.Receive && path.Remote.IsValid()
		}
		path.Send = path.Send && c.audible()
		c.audio.Connect(path)
		c.audio.Say(pitch)
	}
}

func (l *Line) mediaStarted(c *connection) {
	if slices.Contains(l.connections, c) {
		l.detect(ncs.Event{Name: ncs.MediaStart, Connection: c.id})
	}
}
