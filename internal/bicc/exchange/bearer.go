package exchange

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/bctp"
	"github.com/tandemgw/tandem/bicc/ipbcp"
	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/netaddr"
)

const (
	ptime = 20
	// An Nb UP initialisation is sent this often, and this many times, until it is acknowledged.
	initInterval = time.Second
	initTries    = 4
)

func (s *signalling) openBearer() error {
	cfg := &s.x.cfg
	var local [2]netip.AddrPort
	for i, addr := range cfg.Media[:min(len(cfg.Media), len(local))] {
		socket, err := cfg.ListenRTP(netip.AddrPortFrom(addr, 0))
		if err != nil {
			return err
		}
		s.sockets, local[i] = append(s.sockets, socket), netaddr.Of(socket.LocalAddr())
	}
	s.bearer = ipbcp.NewBearer(ipbcp.Config{
		Local: local[0], Other: local[1], DefaultIPv6: cfg.Media[0].Is6(), Version: cfg.IPBCP, MaxVersion: cfg.IPBCP, Ptime: ptime,
		After: s.after, Send: func(message []byte) { s.tunnel(bctp.Wrap(message)) },
		Supports: s.supports, Established: s.established, Modified: s.modified, Failed: s.failed,
	})
	return nil
}

func plain(c media.Codec) ipbcp.Media {
	f := c.Format()
	return ipbcp.Media{PayloadType: f.PayloadType, Encoding: string(c), ClockRate: f.ClockRate, Ptime: ptime}
}

// request starts the bearer's set-up, once.
func (s *signalling) request() {
	m := plain(s.codec)
	if s.x.cfg.NbUP {
		m = ipbcp.NbUP(5)
	}
	if !s.requested {
		s.requested = s.bearer.Request(m) == nil // it fails if the peer has asked first
	}
}

func (s *signalling) tunnel(pdu []byte) {
	if s.outbox = append(s.outbox, bicc.Tunnelled(pdu)); s.circuit != nil {
		elements := s.outbox
		s.outbox = nil
		s.apm(elements...)
	}
}

// deliver passes on the IPBCP message in some bearer data, if there is one.
func (s *signalling) deliver(bat bicc.BAT) {
	pdu := bat.Get(bicc.BearerControlInformation)
	if pdu == nil || s.status.Released || s.x.fault == IgnoreBearer {
		return
	}
	text, reply, err := bctp.Unwrap(pdu)
	if err != nil {
		if reply != nil {
			s.tunnel(reply)
		}
		s.release(causeInterworking)
		return
	}
	refusal := map[Fault]ipbcp.Type{AnswerConfused: ipbcp.Confused, AnswerRejected: ipbcp.Rejected}[s.x.fault]
	m, _ := ipbcp.Parse(text)
	if refusal == "" || m.Type != ipbcp.Request {
		s.bearer.Receive(text)
		return
	}
	m.Media.Addr = netip.AddrPortFrom(s.x.cfg.Media[0], 0)
	s.tunnel(bctp.Wrap(ipbcp.Message{Version: min(m.Version, s.x.cfg.IPBCP), Type: refusal, Media: m.Media}.Marshal()))
}

// codecOn returns the codec of a bearer's audio.
func (s *signalling) codecOn(m ipbcp.Media) media.Codec {
	if m.IsNbUP() {
		return s.codec
	}
	codec, _ := media.ParseCodec(m.Encoding)
	return codec
}

// supports is strict: a first Request that contradicts the selected codec is refused.
func (s *signalling) supports(m ipbcp.Media) bool {
	switch codec := s.codecOn(m); {
	case m.IsNbUP():
		return isG711(codec)
	case s.status.Negotiated && s.audio == nil:
		return codec == s.codec
	default:
		return slices.Contains(s.x.cfg.Codecs, codec) || codec != "" && codec == s.target
	}
}

func (s *signalling) established(remote ipbcp.Media) {
	if s.status.Released { // the Accepted could not be sent
		return
	}
	for _, socket := range s.sockets {
		if s.wire == nil && netaddr.Of(socket.LocalAddr()).Addr().Is4() == remote.Addr.Addr().Is4() {
			s.wire = &wire{PacketConn: socket}
		} else {
			_ = socket.Close()
		}
	}
	s.sockets, s.status.IPBCP = nil, s.bearer.Version()
	s.wire.configure(remote, s.codecOn(remote)) // before the handset reads what is waiting
	s.audio = handset.New(s.wire)
	s.connect(remote)
	s.audio.Say(s.pitch)
	if !s.incoming {
		s.initialise(initTries)
	}
}

func (s *signalling) initialise(tries int) {
	if tries > 0 && s.wire.initialise() {
		s.initTimer.Start(s.after, initInterval, func() { s.initialise(tries - 1) })
	}
}

func (s *signalling) connect(remote ipbcp.Media) {
	codec := s.codecOn(remote)
	s.remote, s.status.Codec, s.status.Remote, s.status.NbUP = remote, codec, remote.Addr, remote.IsNbUP()
	s.wire.configure(remote, codec)
	path := handset.Path{Remote: remote.Addr, PayloadType: codec.Format().PayloadType, Send: isG711(codec), Receive: true}
	if remote.IsNbUP() {
		path.Period = time.Duration(remote.PCMPtime()) * time.Millisecond
	}
	if s.x.cfg.Echo && isG711(codec) {
		path.Mix = []*handset.Handset{s.audio}
	} else {
		path.Reflect = s.x.cfg.Echo
	}
	s.audio.Connect(path)
}

func (s *signalling) modified(remote ipbcp.Media, _ error) {
	if s.connect(remote); s.change == modifyingBearer || s.change == modifyingToList {
		s.finishChange(s.status.Codec == s.target)
	}
}

func (s *signalling) failed(err error) {
	switch {
	case errors.Is(err, ipbcp.ErrUnsupported): // we have said so, and what follows is for the peer to decide
	case errors.Is(err, ipbcp.ErrRejected):
		s.release(causeBearerUnsupported)
	default:
		s.release(causeResourceUnavailable)
	}
}
