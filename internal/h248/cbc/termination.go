package cbc

import (
	"cmp"

	"github.com/tandemgw/tandem/bicc/h248"
)

// A BearerType is a BNC's characteristics (A.3).
type BearerType h248.Value

// The types of bearer.
const (
	AAL1           BearerType = "Aal1"
	AAL2           BearerType = "Aal2"
	AAL1Structured BearerType = "aal1_struct"
	IP                        = BearerType(h248.BearerIP)
	TDM            BearerType = "TDM"
	ChooseBearer              = BearerType(h248.Choose)
)

// A TunnelOption says when a BIWF may send bearer control (A.7.1.1).
type TunnelOption h248.Value

// The tunnel options.
const (
	TunnelInReply = TunnelOption(h248.TunnelInReply)
	TunnelAnyTime = TunnelOption(h248.TunnelAnyTime)
	NoTunnel      = TunnelOption(h248.TunnelNone)
	ChooseTunnel  = TunnelOption(h248.Choose)
)

// A Timing says whether a bearer is cut through during its set-up or after it (A.4).
type Timing h248.Value

// The timings.
const (
	Early        = Timing(h248.CutThroughEarly)
	Late         = Timing(h248.CutThroughLate)
	ChooseTiming = Timing(h248.Choose)
)

// A Termination is what an Add, Modify or Move wants of one, or what a reply says of it.
// A zero field is left out, and so leaves things as they are.
type Termination struct {
	ID h248.TerminationID
	// Stream is the number of its one stream. Zero is written as 1.
	Stream h248.StreamID

	Mode       h248.Mode
	Bearer     BearerType
	Tunnel     TunnelOption
	CutThrough Timing
	// Reserve keeps resources for every description in Local and Remote, and not only the first.
	Reserve, ReuseIdle, EchoCancel h248.Switch
	// Group names a connection group.
	Group     []byte
	UserPlane *UserPlane
	// Circuits are those of an N × 64 kbit/s connection.
	Circuits []h248.TerminationID

	// Local and Remote hold alternatives, best first.
	Local, Remote []Description

	// Events replaces what is being detected.
	Events *Events
	// Signals replaces those that are playing, unless it is nil. An empty list stops them all.
	Signals []Signal

	// Statistics are in replies only.
	Statistics *Statistics
}

// A UserPlane asks for the framing of mobile networks (threegup, 3GPP TS 29.232 15.1.1).
type UserPlane struct {
	// Transparent is for no framing, as against support mode.
	Transparent bool
	Versions    []int
	// DeliverErroneous says what becomes of damaged frames.
	DeliverErroneous h248.Switch
	// RAN is for the Iu interface, as against Nb.
	RAN bool
	// Initiates is true at the end that sends the initialisation.
	Initiates bool
}

func either(first bool, a, b h248.Value) h248.Value {
	if first {
		return a
	}
	return b
}

func (u *UserPlane) write(ps *parameters) {
	ps.set(h248.UPMode, either(u.Transparent, h248.UPTransparent, h248.UPSupport))
	var versions []h248.Value
	for _, v := range u.Versions {
		versions = append(versions, h248.Int(int64(v)))
	}
	ps.setList(h248.UPVersions, versions)
	ps.set(h248.UPDeliverErroneous, map[h248.Switch]h248.Value{h248.On: "Yes", h248.Off: "No"}[u.DeliverErroneous])
	ps.set(h248.UPInterface, either(u.RAN, h248.UPInterfaceRAN, h248.UPInterfaceCN))
	ps.set(h248.UPInitDirection, either(u.Initiates, h248.UPOutgoing, h248.UPIncoming))
}

func (u *UserPlane) read(name h248.Name, values []h248.Value) {
	switch v := values[0]; name {
	case h248.UPMode:
		u.Transparent = v == h248.UPTransparent
	case h248.UPVersions:
		for _, v := range values {
			u.Versions = append(u.Versions, int(intOf(v)))
		}
	case h248.UPDeliverErroneous:
		u.DeliverErroneous = map[h248.Value]h248.Switch{"Yes": h248.On, "No": h248.Off}[v]
	case h248.UPInterface:
		u.RAN = v == h248.UPInterfaceRAN
	case h248.UPInitDirection:
		u.Initiates = v == h248.UPOutgoing
	}
}

// Command returns t as a command, or as the reply to one.
func (t Termination) Command(verb h248.Verb) h248.Command {
	c := h248.Command{Verb: verb, Termination: t.ID}
	var ps parameters
	ps.set(h248.BNCChar, h248.Value(t.Bearer))
	ps.set(h248.TunnelOption, h248.Value(t.Tunnel))
	ps.set(h248.BNCCutThrough, h248.Value(t.CutThrough))
	ps.setSwitch(h248.ReuseIdle, t.ReuseIdle)
	ps.setSwitch(h248.EchoCancel, t.EchoCancel)
	ps.set(h248.ConnectionGroup, h248.Octets(t.Group))
	if t.UserPlane != nil {
		t.UserPlane.write(&ps)
	}
	s := h248.Stream{ID: cmp.Or(t.Stream, 1), Mode: t.Mode, ReserveValue: t.Reserve, Properties: h248.Parameters(ps), Local: groups(t.Local), Remote: groups(t.Remote)}
	if len(t.Local) > 1 || len(t.Remote) > 1 { // each codec is a group of its own
		s.ReserveGroup = t.Reserve
	}
	if s.Mode != 0 || s.ReserveValue != 0 || ps != nil || s.Local != nil || s.Remote != nil {
		c.Media = &h248.Media{Streams: []h248.Stream{s}}
	}
	if t.Circuits != nil {
		c.Mux = &h248.Mux{Type: h248.Nx64K, Terminations: t.Circuits}
	}
	if t.Events != nil {
		c.Events = t.Events.descriptor()
	}
	if t.Signals != nil {
		c.Signals = signalsDescriptor(t.Signals)
	}
	if t.Statistics != nil {
		c.Statistics = t.Statistics.parameters()
	}
	return c
}

// Read reads a command or a reply. The error is what a BIWF answers to one that is wrong, or goes beyond Q.1950.
func Read(c h248.Command) (t Termination, err *h248.Error) {
	t.ID, t.Statistics = c.Termination, readStatistics(c.Statistics)
	switch {
	case c.Modem != nil || c.DigitMap != nil || c.EventBuffer != nil && len(c.EventBuffer.Events) > 0:
		return t, h248.Errorf(h248.CodeUnknownDescriptor, "Q.1950 has no modems, digit maps or event buffers")
	case c.Mux != nil && c.Mux.Type != h248.Nx64K:
		return t, h248.Errorf(h248.CodeUnknownDescriptor, "Q.1950 has no multiplex but N x 64 kbit/s")
	case c.Mux != nil:
		t.Circuits = c.Mux.Terminations
	}
	if c.Media != nil {
		err = t.readMedia(c.Media)
	}
	if c.Events != nil && err == nil {
		t.Events, err = readEvents(c.Events)
	}
	if c.Signals != nil && err == nil {
		t.Signals, err = readSignals(c.Signals)
	}
	return t, err
}

func (t *Termination) readMedia(m *h248.Media) (err *h248.Error) {
	if len(m.Streams) > 1 {
		return h248.Errorf(h248.CodeUnsupportedMedia, "a termination has one stream")
	}
	if m.State.LockStep == h248.On {
		return h248.Errorf(h248.CodeUnknownValue, "Q.1950 has no event buffers")
	}
	if err := t.readProperties(m.State.Properties); err != nil || len(m.Streams) == 0 {
		return err
	}
	s := m.Streams[0]
	t.Mode, t.Reserve = s.Mode, max(s.ReserveValue, s.ReserveGroup)
	if s.ID > 1 {
		t.Stream = s.ID
	}
	if t.Local, err = readGroups(s.Local); err == nil {
		t.Remote, err = readGroups(s.Remote)
	}
	return cmp.Or(t.readProperties(s.Properties), err)
}

func (t *Termination) readProperties(ps h248.Parameters) *h248.Error {
	for i, p := range ps {
		if err := h248.CheckProperty(p); err != nil {
			return err
		}
		if _, repeated := ps[:i].Find(p.Name); repeated {
			return h248.Errorf(h248.CodeRepeatedProperty, "%s", p.Name)
		}
		if len(p.Values) == 0 {
			p.Values = []h248.Value{h248.Choose}
		}
		switch name, v := base(h248.PropertyItem, p.Name), p.Values[0]; {
		case name == h248.BNCChar:
			t.Bearer = BearerType(v)
		case name == h248.TunnelOption:
			t.Tunnel = TunnelOption(v)
		case name == h248.BNCCutThrough:
			t.CutThrough = Timing(v)
		case name == h248.ReuseIdle:
			t.ReuseIdle = switchOf(v)
		case name == h248.EchoCancel:
			t.EchoCancel = switchOf(v)
		case name == h248.ConnectionGroup:
			t.Group = octetsOf(v)
		case name.Package() == h248.UPMode.Package():
			t.UserPlane = cmp.Or(t.UserPlane, &UserPlane{})
			t.UserPlane.read(name, p.Values)
		case name == h248.JitterBuffer, name == h248.Gain && v == "0": // an upper limit, and no change
		default:
			return h248.Errorf(h248.CodeUnknownProperty, "%s", p.Name)
		}
	}
	return nil
}
