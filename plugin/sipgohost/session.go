package sipgohost

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/plugin"
)

const (
	sessionBacklog = 16
	// pluginTimeout is longer than it takes to notice that the plugin has frozen.
	pluginTimeout = 5 * time.Second
)

// A session is the SIP side of one gateway call. It has a loop of its own,
// because sending can block on DNS or a connection, and only this call should wait.
//
// A call has one current leg. There are others while an INVITE forks, and after a transfer.
type session struct {
	client
	call        *plugin.Call
	self        plugin.Party // the gateway's party
	peer        netip.Addr
	credentials Credentials

	legs     []*leg
	current  *leg
	outgoing *outgoing // an INVITE that looks for the next current leg
	ended    bool
	work     int      // what keeps the session alive: the call, legs and transactions
	tags     []string // guarded by host.mu
}

func (h *Host) newSession() *session {
	s := &session{credentials: h.opts.Credentials}
	s.client = client{
		host: h, loop: loop.New(h.log, sessionBacklog), log: h.log, hold: s.hold,
		post: func(event func()) bool { return s.loop.Post(s.guarded(event)) },
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.sessions[s] = struct{}{}
	return s
}

// guarded makes a panic end this call, and lets the session go once an event leaves it with no work.
func (s *session) guarded(event func()) func() {
	return func() {
		release := s.hold()
		s.loop.OnPanic(func() {
			defer s.stop()
			s.end(plugin.CauseInterworking)
		})
		event()
		release()
	}
}

func (s *session) do(event func()) bool { return s.loop.Do(s.guarded(event)) }

func (s *session) after(d time.Duration, event func()) (cancel func()) {
	return s.loop.After(d, s.guarded(event))
}

func (s *session) hold() (release func()) {
	s.work++
	return sync.OnceFunc(func() {
		if s.work--; s.work == 0 {
			s.stop()
		}
	})
}

func (s *session) stop() {
	s.loop.Stop()
	h := s.host
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.sessions, s)
	for _, tag := range s.tags {
		delete(h.byTag, tag)
	}
}

// newTag returns a tag under which requests find this session.
func (s *session) newTag() string {
	tag := tagPrefix + newToken()
	s.claim(tag)
	return tag
}

// claim files the session under a key for as long as it lives, unless another has it.
func (s *session) claim(key string) bool {
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	if s.host.byTag[key] != nil {
		return false
	}
	s.tags, s.host.byTag[key] = append(s.tags, key), s
	return true
}

// ask makes one request of the plugin.
func ask[T any](f func(context.Context) (T, error)) (T, error) {
	ctx, cancel := context.WithTimeout(context.Background(), pluginTimeout)
	defer cancel()
	return f(ctx)
}

// tell is ask with no result. If the call has ended, its events are about to say so.
func (s *session) tell(f func(context.Context) error) error {
	_, err := ask(func(ctx context.Context) (struct{}, error) { return struct{}{}, f(ctx) })
	if errors.Is(err, plugin.ErrSDP) {
		s.log.Warn("the peer's answer is unusable", "error", err)
	}
	return err
}

// hearFrom names the source of the next description.
func (s *session) hearFrom(peer netip.Addr) {
	if s.peer != peer {
		s.peer = peer
		_ = s.tell(func(ctx context.Context) error { return s.call.SetPeer(ctx, peer) })
	}
}

func (s *session) agree(answer []byte) error {
	return s.tell(func(ctx context.Context) error { return s.call.Agree(ctx, answer) })
}

// follow brings the call's events to the loop.
func (s *session) follow(call *plugin.Call, self plugin.Party) {
	s.call, s.self, s.log = call, self, s.log.With("call", call.ID())
	release := s.hold()
	go func() {
		for event := range call.Events() {
			s.do(func() { s.handle(event) })
		}
		s.do(func() {
			s.end(causeOfError(call.Err()))
			release()
		})
	}()
}

// dial passes an INVITE to the gateway.
func (s *session) dial(r *request, setup plugin.Setup) *serverInvite {
	// RFC 3261 8.2.2.2. A fork to two of our numbers is two calls, and not one that has merged.
	if !s.claim(fmt.Sprintf("INVITE %s %s %d %s", r.CallID().Value(), tagOf(r.From().Params), r.CSeq().SeqNo, setup.To)) {
		r.reply(sip.StatusLoopDetected)
		return nil
	}
	s.current = s.acceptLeg(r)
	invite := s.current.invite
	setup.SIPCallID = s.current.callID
	call, err := ask(func(ctx context.Context) (*plugin.Call, error) { return s.host.gateway.Dial(ctx, setup) })
	if err != nil {
		s.end(causeOfError(err))
		return invite
	}
	s.follow(call, plugin.Party{Number: setup.To})
	s.log.Debug("SIP call taken", "sip_call_id", s.current.callID)
	return invite
}

// place sends an INVITE for a call from the gateway.
func (s *session) place(call *plugin.Call) {
	setup := call.Setup()
	s.follow(call, setup.From)
	if setup.Account != nil {
		s.credentials = Credentials{setup.Account.User, setup.Account.Password}
	}
	if setup.Node.IsValid() {
		s.credentials = Credentials{}
	}
	if s.hops = s.host.hopsFor(setup); len(s.hops) == 0 {
		s.log.Warn("there is no SIP proxy to send the call to")
		s.end(plugin.CauseNoRoute)
		return
	}
	s.invite(&outgoing{
		setup: setup,
		progress: func(p plugin.Progress) {
			_ = s.tell(func(ctx context.Context) error { return call.Progress(ctx, p) })
		},
		answered: func(l *leg) {
			s.current = l
			if l.takeAudio() != nil {
				s.end(plugin.CauseBearerUnsupported)
				return
			}
			_ = s.tell(func(ctx context.Context) error { return call.Answer(ctx, nil) })
		},
		failed: func(res *sip.Response) { s.end(s.causeOf(res)) },
	})
}

func (h *Host) hopsFor(setup plugin.Setup) []proxy {
	if setup.Node.IsValid() {
		return []proxy{nodeAt(setup.Node)}
	}
	if h.opts.NextHops != nil {
		if names := h.opts.NextHops(setup); len(names) > 0 {
			chosen, err := newProxySet(h, names)
			if err != nil {
				h.log.Error("NextHops returned a bad proxy", "error", err)
				return nil
			}
			chosen.resolve(context.Background())
			return chosen.candidates()
		}
	}
	return h.proxies.candidates()
}

func (s *session) handle(event plugin.Event) {
	l := s.current
	if l == nil || s.ended {
		return
	}
	switch e := event.(type) {
	case plugin.Progress:
		l.invite.progress(e)
	case plugin.Answer:
		l.invite.answer(e.SDP)
	case plugin.Hold, plugin.Reoffer:
		l.wantsOffer = true
		l.proceed()
	case plugin.Digit:
		l.sendDigit(e)
	}
}

// end is the one way out: it hangs up the call, and every dialog as its state allows.
func (s *session) end(cause plugin.Cause) {
	if s.ended {
		return
	}
	s.ended = true
	if s.call != nil {
		s.call.Hangup(cause)
	}
	s.outgoing.cancel(cause)
	for _, l := range slices.Clone(s.legs) {
		l.hangUp(cause)
	}
}

func (s *session) legOf(callID, localTag, remoteTag string) *leg {
	for _, l := range s.legs {
		if l.callID == callID && l.local.tag == localTag && l.remote.tag == remoteTag {
			return l
		}
	}
	return nil
}

// receive handles a request in a dialog. It returns the INVITE, if it is one that is not yet settled.
func (s *session) receive(r *request) *serverInvite {
	l := s.legOf(r.CallID().Value(), tagOf(r.To().Params), tagOf(r.From().Params))
	if l == nil {
		r.reply(sip.StatusCallTransactionDoesNotExists)
		return nil
	}
	return l.receive(r)
}
