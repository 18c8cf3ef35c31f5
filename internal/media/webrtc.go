package media

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/pion/ice/v2"
	"github.com/pion/rtcp"
	"github.com/pion/sdp/v3"
	"github.com/pion/webrtc/v3"
)

// A WebRTC is one end's part in ICE and DTLS, with the values of its SDP attributes.
type WebRTC struct {
	// Ufrag and Password are ice-ufrag and ice-pwd.
	Ufrag, Password string
	// Fingerprint is a hash's name and its value, and Setup is the DTLS role, such as "actpass".
	Fingerprint, Setup string
	// Addr and SSRC are set only for our end: its one candidate, and its stream.
	Addr netip.AddrPort
	SSRC uint32
}

// A webPort is the port that all WebRTC terminations share. We are ICE-lite: we
// send only to an address that has proved that it knows our password.
type webPort struct {
	addr     netip.AddrPort
	mux      ice.UDPMux
	settings webrtc.SettingEngine
	drops    webDrops
	identity atomic.Pointer[webrtc.Certificate]
}

func openWebPort(addr netip.AddrPort, dscp uint8) (*webPort, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { socket(fd).mark(addr.Addr(), dscp) })
	}
	p := &webPort{addr: conn.LocalAddr().(*net.UDPAddr).AddrPort()}
	p.mux = webrtc.NewICEUDPMux(p.drops.NewLogger(portScope), conn)
	p.settings.LoggerFactory = &p.drops
	p.settings.SetLite(true)
	p.settings.SetICEUDPMux(p.mux)
	p.settings.SetIncludeLoopbackCandidate(true)
	p.settings.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	return p, nil
}

// certificate is shared by all calls, until it nears its end.
func (p *webPort) certificate() (*webrtc.Certificate, error) {
	if c := p.identity.Load(); c != nil && time.Until(c.Expires()) > 24*time.Hour {
		return c, nil
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	c, err := webrtc.GenerateCertificate(key)
	p.identity.Store(c)
	return c, err
}

// A webSession is a PeerConnection, and the one track that we send on it. pion's
// own track would relabel telephone events as audio.
type webSession struct {
	connection *webrtc.PeerConnection
	remote     WebRTC
	local      WebRTC
	writer     atomic.Pointer[webrtc.TrackLocalWriter]
}

// AnswerWebRTC makes the termination the answering end of a WebRTC connection on
// the engine's shared port, and returns that end. formats are all that the peer may
// send. Called again with a new Ufrag, it restarts ICE. The addresses and keys of
// a [Stream] then mean nothing, but the rest applies.
func (t *Termination) AnswerWebRTC(remote WebRTC, formats []Format) (WebRTC, error) {
	w := t.lock()
	s, c := t.web, t.context
	w.unlock()
	if c == nil || c.engine.web == nil {
		return WebRTC{}, errors.New("media: there is no port for WebRTC")
	}
	fresh := s == nil
	if fresh {
		s = &webSession{local: WebRTC{Addr: c.engine.web.addr}}
	}
	err := s.answer(t, c.engine.web, remote, formats)
	w = t.lock()
	defer w.unlock()
	if err == nil && t.closed {
		err = net.ErrClosed
	}
	if err != nil {
		if fresh {
			go s.close()
		}
		return WebRTC{}, fmt.Errorf("media: WebRTC: %w", err)
	}
	t.web, t.out.ssrc = s, s.local.SSRC
	return s.local, nil
}

func (s *webSession) answer(t *Termination, port *webPort, remote WebRTC, formats []Format) error {
	switch {
	case s.connection == nil:
		if err := s.open(t, port, formats); err != nil {
			return err
		}
	case remote.Fingerprint != s.remote.Fingerprint:
		return errors.New("the peer's certificate cannot change")
	case remote.Ufrag == s.remote.Ufrag:
		return nil
	}
	// pion is given only the audio, and no candidates: a lite agent learns them from the peer's checks.
	audio := (&sdp.MediaDescription{MediaName: sdp.MediaName{Media: "audio", Port: sdp.RangedPort{Value: 9}, Protos: []string{"UDP", "TLS", "RTP", "SAVPF"}}}).
		WithICECredentials(remote.Ufrag, remote.Password).WithValueAttribute("fingerprint", remote.Fingerprint).
		WithValueAttribute("setup", remote.Setup).WithValueAttribute("mid", "0").WithPropertyAttribute("sendrecv").WithPropertyAttribute("rtcp-mux")
	for _, f := range formats {
		audio.WithCodec(f.PayloadType, string(f.Codec), uint32(f.clockRate()), 0, "")
	}
	offer, err := sdp.NewJSEPSessionDescription(false)
	if err != nil {
		return err
	}
	text, _ := offer.WithMedia(audio).Marshal()
	if err := s.connection.SetRemoteDescription(webrtc.SessionDescription{Type: webrtc.SDPTypeOffer, SDP: string(text)}); err != nil {
		return err
	}
	answer, err := s.connection.CreateAnswer(nil)
	if err == nil {
		err = s.connection.SetLocalDescription(answer)
	}
	if err != nil {
		return err
	}
	s.remote = remote
	for line := range strings.Lines(answer.SDP) {
		switch name, value, _ := strings.Cut(strings.TrimSpace(line), ":"); name {
		case "a=ice-ufrag":
			s.local.Ufrag = value
		case "a=ice-pwd":
			s.local.Password = value
		case "a=fingerprint":
			s.local.Fingerprint = value
		case "a=setup":
			s.local.Setup = value
		case "a=ssrc":
			ssrc, _ := strconv.ParseUint(strings.Fields(value)[0], 10, 32)
			s.local.SSRC = uint32(ssrc)
		}
	}
	return nil
}

func (s *webSession) open(t *Termination, port *webPort, formats []Format) error {
	var known webrtc.MediaEngine
	for _, f := range formats {
		capability := webrtc.RTPCodecCapability{MimeType: "audio/" + string(f.Codec), ClockRate: uint32(f.clockRate())}
		if err := known.RegisterCodec(webrtc.RTPCodecParameters{RTPCodecCapability: capability, PayloadType: webrtc.PayloadType(f.PayloadType)}, webrtc.RTPCodecTypeAudio); err != nil {
			return err
		}
	}
	certificate, err := port.certificate()
	if err != nil {
		return err
	}
	api := webrtc.NewAPI(webrtc.WithMediaEngine(&known), webrtc.WithSettingEngine(port.settings))
	if s.connection, err = api.NewPeerConnection(webrtc.Configuration{Certificates: []webrtc.Certificate{*certificate}}); err != nil {
		return err
	}
	sender, err := s.connection.AddTrack(s)
	if err != nil {
		return err
	}
	go t.pump(func(p []byte) (int, error) { return withoutAttributes(sender.Read(p)) })
	s.connection.OnTrack(func(track *webrtc.TrackRemote, receiver *webrtc.RTPReceiver) {
		go t.pump(func(p []byte) (int, error) { return withoutAttributes(receiver.Read(p)) })
		t.pump(func(p []byte) (int, error) { return withoutAttributes(track.Read(p)) })
	})
	return nil
}

func withoutAttributes[T any](n int, _ T, err error) (int, error) { return n, err }

// pump feeds the engine with what pion has decrypted, until the connection closes.
func (t *Termination) pump(read func([]byte) (int, error)) {
	buffer := make([]byte, maxPacket)
	for {
		n, err := read(buffer)
		if n == 0 && err != nil { // with a packet, the error only says that pion does not know its codec
			return
		}
		w := t.lock()
		switch w.now = max(w.now, monotonic()); {
		case t.context == nil:
		case isRTCP(buffer[:n]):
			t.receiveRTCP(w, buffer[:n])
		default:
			t.receiveRTP(w, buffer[:n], netip.AddrPort{})
		}
		w.unlock()
	}
}

func (s *webSession) write(packet []byte) bool {
	writer := s.writer.Load()
	if writer == nil {
		return true // it is not connected yet
	}
	_, err := (*writer).Write(packet)
	return err == nil
}

func (s *webSession) writeRTCP(packets []rtcp.Packet) { _ = s.connection.WriteRTCP(packets) }

func (s *webSession) close() {
	if s.connection != nil {
		_ = s.connection.Close()
	}
}

// The methods of webrtc.TrackLocal.

func (s *webSession) Bind(c webrtc.TrackLocalContext) (webrtc.RTPCodecParameters, error) {
	if len(c.CodecParameters()) == 0 {
		return webrtc.RTPCodecParameters{}, webrtc.ErrUnsupportedCodec
	}
	s.writer.Store(new(c.WriteStream()))
	return c.CodecParameters()[0], nil
}

func (s *webSession) Unbind(webrtc.TrackLocalContext) error {
	s.writer.Store(nil)
	return nil
}

func (*webSession) ID() string                { return "audio" }
func (*webSession) RID() string               { return "" }
func (*webSession) StreamID() string          { return "tandem" }
func (*webSession) Kind() webrtc.RTPCodecType { return webrtc.RTPCodecTypeAudio }
