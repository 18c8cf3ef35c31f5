package lab

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/sdp"
)

// A SIPPhone sits at the lab's proxy address. It is built on sipgo's own
// dialogs, and so shares no dialog code with tandem. It has only mu-law.
type SIPPhone struct {
	identity
	// DisplayName is the caller's name in the calls that it places.
	DisplayName string

	calls    *sync.Map // by Call-ID, the phone that is to hear of a BYE
	gateway  netip.AddrPort
	outgoing *sipgo.DialogClientCache
	incoming *sipgo.DialogServerCache
	ringing  chan *sipgo.DialogServerSession

	*handset.Handset
	callID                      string
	hangUp                      func(context.Context) error
	called                      *sipgo.DialogServerSession
	alerted, answered, released atomic.Bool
}

// NewSIPPhone starts a phone, which closes with the lab.
func (l *Lab) NewSIPPhone() (*SIPPhone, error) {
	conn, err := handset.ListenUDP(l.Proxy)
	if err != nil {
		return nil, err
	}
	ua, _ := sipgo.NewUA() // none of these three can fail with these options
	server, _ := sipgo.NewServer(ua)
	client, _ := sipgo.NewClient(ua, sipgo.WithClientConnectionAddr(l.Proxy.String()))
	p := &SIPPhone{
		identity: identity{"SIP phone", "2025550177", l.Proxy}, DisplayName: "Reception",
		calls: &sync.Map{}, gateway: l.SIP, ringing: make(chan *sipgo.DialogServerSession, 1),
	}
	contact := sip.ContactHeader{Address: uriAt(p.number, p.addr)}
	p.outgoing, p.incoming = sipgo.NewDialogClientCache(client, contact), sipgo.NewDialogServerCache(client, contact)

	server.OnInvite(func(req *sip.Request, tx sip.ServerTransaction) {
		if req.To().Params.Has("tag") { // a hold, or its end
			res := sip.NewSDPResponseFromRequest(req, p.owner(req).description())
			res.AppendHeader(&contact)
			_ = tx.Respond(res)
		} else if dialog, err := p.incoming.ReadInvite(req, tx); err == nil {
			p.ringing <- dialog
			<-dialog.Context().Done() // returning would end the transaction
		}
	})
	server.OnAck(func(req *sip.Request, tx sip.ServerTransaction) { _ = p.incoming.ReadAck(req, tx) })
	server.OnBye(func(req *sip.Request, tx sip.ServerTransaction) {
		p.owner(req).released.Store(p.incoming.ReadBye(req, tx) == nil || p.outgoing.ReadBye(req, tx) == nil)
	})
	go func() { _ = server.ServeUDP(conn) }()
	l.closers = append(l.closers, func() {
		_ = conn.Close()
		if p.Handset != nil {
			p.Close()
		}
	})
	return p, Await(context.Background(), "the SIP phone to listen", func() bool {
		listener, _ := ua.TransportLayer().GetConnection("udp", l.Proxy.String())
		return listener != nil
	})
}

// Extension returns another phone at the same address, for another call at the same time. Only one may wait in Ring.
func (p *SIPPhone) Extension() *SIPPhone {
	return &SIPPhone{identity: p.identity, DisplayName: p.DisplayName, calls: p.calls, gateway: p.gateway, outgoing: p.outgoing, incoming: p.incoming, ringing: p.ringing}
}

func (p *SIPPhone) owner(req *sip.Request) *SIPPhone {
	if phone, ok := p.calls.Load(req.CallID().Value()); ok {
		return phone.(*SIPPhone)
	}
	return p
}

func (p *SIPPhone) own(invite *sip.Request) {
	p.callID = invite.CallID().Value()
	p.calls.Store(p.callID, p)
}

func uriAt(user string, addr netip.AddrPort) sip.Uri {
	return sip.Uri{User: user, Host: addr.Addr().String(), Port: int(addr.Port())}
}

// begin readies the phone for a new call.
func (p *SIPPhone) begin() error {
	conn, err := handset.ListenUDP(netip.AddrPortFrom(Loopback, 0))
	if err != nil {
		return err
	}
	p.Handset = handset.New(conn)
	p.alerted.Store(false)
	p.answered.Store(false)
	p.released.Store(false)
	return nil
}

func (p *SIPPhone) description() []byte {
	audio := sdp.Media{Kind: sdp.Audio, Proto: sdp.AVP, Port: p.Local().Port(), Formats: []sdp.Format{{Type: handset.PCMU}}}
	return (&sdp.Session{Addr: Loopback, Media: []sdp.Media{audio}}).Marshal()
}

func (p *SIPPhone) connect(description []byte) {
	if s, err := sdp.Parse(description); err == nil && len(s.Media) > 0 {
		p.Connect(handset.Path{Remote: s.Media[0].AddrPort(), PayloadType: handset.PCMU, Send: true, Receive: true})
	}
}

// Dial implements [Phone].
func (p *SIPPhone) Dial(ctx context.Context, number string) error {
	if err := p.begin(); err != nil {
		return err
	}
	from := &sip.FromHeader{DisplayName: p.DisplayName, Address: uriAt(p.number, p.addr), Params: sip.HeaderParams{{K: "tag", V: sip.GenerateTagN(8)}}}
	dialog, err := p.outgoing.Invite(ctx, uriAt(number, p.gateway), p.description(), from, sip.NewHeader("Content-Type", "application/sdp"))
	if err != nil {
		return err
	}
	p.hangUp = dialog.Bye
	p.own(dialog.InviteRequest)
	go func() {
		err := dialog.WaitAnswer(ctx, sipgo.AnswerOptions{OnResponse: func(res *sip.Response) error {
			p.alerted.CompareAndSwap(false, res.StatusCode == sip.StatusRinging)
			return nil
		}})
		if err != nil || dialog.Ack(ctx) != nil {
			p.released.Store(true)
			return
		}
		p.connect(dialog.InviteResponse.Body())
		p.answered.Store(true)
	}()
	return nil
}

// Ring implements [Phone].
func (p *SIPPhone) Ring(ctx context.Context) error {
	if err := Await(ctx, "an INVITE", func() bool { return len(p.ringing) > 0 }); err != nil {
		return err
	}
	p.called = <-p.ringing
	p.hangUp = p.called.Bye
	p.own(p.called.InviteRequest)
	return steps(p.begin, func() error { return p.called.Respond(sip.StatusRinging, "Ringing", nil) })
}

// Answer implements [Phone].
func (p *SIPPhone) Answer(context.Context) error {
	p.connect(p.called.InviteRequest.Body())
	return p.called.RespondSDP(p.description())
}

// HangUp implements [Phone].
func (p *SIPPhone) HangUp(ctx context.Context) error {
	defer p.calls.Delete(p.callID)
	if p.Close(); p.Released() {
		return nil
	}
	if err := p.hangUp(ctx); err != nil {
		return fmt.Errorf("sending BYE: %w", err)
	}
	return nil
}

// Alerted implements [Phone].
func (p *SIPPhone) Alerted() bool { return p.alerted.Load() }

// Answered implements [Phone].
func (p *SIPPhone) Answered() bool { return p.answered.Load() }

// Released implements [Phone].
func (p *SIPPhone) Released() bool { return p.released.Load() }
