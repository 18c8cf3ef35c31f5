package plugin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemgw/tandem/internal/contract"
)

// ErrSDP means that the gateway cannot use a session description. The call goes on as it was.
var ErrSDP = errors.New("session description refused")

var errUnread = fmt.Errorf("the host did not read the call's events: %w", CauseResourceUnavailable)

const (
	// eventBacklog is how many events may wait unread before their call is ended.
	eventBacklog = 64
	// hangupTimeout bounds the wait for the plugin to confirm a hang-up.
	hangupTimeout = 5 * time.Second
)

// A Call is the host's side of one call. It is safe for concurrent use.
type Call struct {
	id      string
	leg     string // by which it is resumed; "" if it cannot be
	setup   Setup
	gateway *Gateway
	events  chan Event
	done    chan struct{}

	sendTurn      chan struct{} // holds a token while a message is being sent
	negotiateTurn chan struct{} // and this one until a negotiation has its reply
	replies       chan *contract.Negotiated

	stream          atomic.Pointer[legStream]
	q1912, answered atomic.Bool
	held            bool // belongs to receive

	end   sync.Once
	err   error
	cause Cause // if it was the host that hung up
}

// openCall starts a leg. ctx bounds the opening, and not the call.
func (g *Gateway) openCall(ctx context.Context, in *instance, first *contract.HostEvent) (*Call, error) {
	stream, opened, err := in.openLeg(ctx, first)
	if err != nil {
		return nil, err
	}
	c := &Call{
		id: opened.GetCallId(), leg: opened.GetLeg(), setup: setupFromWire(opened.GetSetup()), gateway: g,
		events: make(chan Event, eventBacklog), done: make(chan struct{}),
		sendTurn: make(chan struct{}, 1), negotiateTurn: make(chan struct{}, 1), replies: make(chan *contract.Negotiated, 1),
	}
	c.stream.Store(stream)
	c.q1912.Store(opened.GetQ1912())
	go c.run()
	return c, nil
}

// ID returns the call's id, as in the gateway's log and its admin API.
func (c *Call) ID() string { return c.id }

// Setup returns what the call was placed with.
func (c *Call) Setup() Setup { return c.setup }

// Interworking returns the standard by which the call's trunk wants causes mapped to and from SIP.
func (c *Call) Interworking() Interworking {
	if c.q1912.Load() {
		return Q1912
	}
	return RFC3398
}

// Events returns the call's events. The channel is closed when the call has
// ended, and [Call.Err] then says why. A call with 64 unread events is ended.
func (c *Call) Events() <-chan Event { return c.events }

// Err returns nil while the call lasts, and afterwards an error that wraps its [Cause].
func (c *Call) Err() error {
	select {
	case <-c.done:
		return c.err
	default:
		return nil
	}
}

// Progress tells the caller of an accepted call how it stands.
func (c *Call) Progress(ctx context.Context, p Progress) error {
	progress := &contract.Progress{Alerting: p.Alerting, EarlyMedia: p.EarlyMedia, Sdp: p.SDP}
	return c.send(ctx, &contract.HostEvent{Kind: &contract.HostEvent_Progress{Progress: progress}})
}

// Answer answers an accepted call. sdp may be nil if the answer to the offer was
// given earlier. If the gateway cannot use it, the call ends with [CauseBearerUnsupported].
func (c *Call) Answer(ctx context.Context, sdp []byte) error {
	c.answered.Store(true)
	return c.send(ctx, &contract.HostEvent{Kind: &contract.HostEvent_Answer{Answer: &contract.Answer{Sdp: sdp}}})
}

// Offer changes the host's end of the audio, and returns the gateway's answer.
// An offer to only send, or to be inactive, holds the call.
func (c *Call) Offer(ctx context.Context, sdp []byte) (answer []byte, err error) {
	return c.negotiate(ctx, &contract.HostEvent{Kind: &contract.HostEvent_SdpOffer{SdpOffer: sdp}})
}

// RequestOffer returns an offer from the gateway. Nothing changes until [Call.Agree].
func (c *Call) RequestOffer(ctx context.Context) (offer []byte, err error) {
	return c.negotiate(ctx, &contract.HostEvent{Kind: &contract.HostEvent_RequestOffer{}})
}

// Agree gives the answer to the gateway's last offer, or nil if that was refused.
func (c *Call) Agree(ctx context.Context, answer []byte) error {
	_, err := c.negotiate(ctx, &contract.HostEvent{Kind: &contract.HostEvent_SdpAnswer{SdpAnswer: answer}})
	return err
}

// SetPeer is [Setup.Peer] for the descriptions that follow.
func (c *Call) SetPeer(ctx context.Context, addr netip.Addr) error {
	return c.send(ctx, &contract.HostEvent{Kind: &contract.HostEvent_Peer{Peer: addr.String()}})
}

// SetGate is [Setup.Gate] for the line that placed an accepted call.
func (c *Call) SetGate(ctx context.Context, gate uint32) error {
	return c.send(ctx, &contract.HostEvent{Kind: &contract.HostEvent_Gate{Gate: gate}})
}

// Digit has a key press played to the far party.
func (c *Call) Digit(ctx context.Context, d Digit) error {
	if strings.IndexByte("0123456789*#ABCD", d.Key) < 0 {
		return fmt.Errorf("plugin: %q is not a key of a telephone", d.Key)
	}
	digit := &contract.Digit{Key: uint32(d.Key), Milliseconds: uint32(max(d.Duration.Milliseconds(), 0))}
	return c.send(ctx, &contract.HostEvent{Kind: &contract.HostEvent_Digit{Digit: digit}})
}

// Hangup ends or refuses the call, without waiting. It does nothing to a call that has ended.
func (c *Call) Hangup(cause Cause) { c.hangup(cause, cause) }

func (c *Call) hangup(cause Cause, why error) {
	if c.finish(why, cmp.Or(cause, CauseUnspecified)) {
		go c.release(c.stream.Load())
	}
}

// release tells the plugin that the host has hung up. Cancelling the stream at once could lose the cause, so the plugin closes it.
func (c *Call) release(s *legStream) {
	defer time.AfterFunc(hangupTimeout, s.cancel).Stop()
	c.sendTurn <- struct{}{}
	_ = s.Send(&contract.HostEvent{Kind: &contract.HostEvent_Release{Release: &contract.Release{Cause: uint32(c.cause)}}})
	<-c.sendTurn
	<-s.Context().Done()
}

// finish records why the call ended, and reports whether this is the first reason.
func (c *Call) finish(why error, hungUp Cause) (first bool) {
	c.end.Do(func() {
		c.err, c.cause, first = why, hungUp, true
		close(c.done)
	})
	return first
}

func (c *Call) takeTurn(ctx context.Context, turn chan struct{}) error {
	if err := errors.Join(c.Err(), ctx.Err()); err != nil {
		return err
	}
	select {
	case turn <- struct{}{}:
		return nil
	case <-c.done:
		return c.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (c *Call) send(ctx context.Context, e *contract.HostEvent) error {
	_, err := c.sendOn(ctx, e)
	return err
}

// sendOn waits through a restart of the plugin, and returns the stream that took the event.
func (c *Call) sendOn(ctx context.Context, e *contract.HostEvent) (*legStream, error) {
	for {
		if err := c.takeTurn(ctx, c.sendTurn); err != nil {
			return nil, err
		}
		s := c.stream.Load()
		err := s.Send(e)
		if <-c.sendTurn; err == nil {
			return s, nil
		}
		select {
		case <-s.replaced:
		case <-c.done:
		case <-ctx.Done():
		}
	}
}

func (c *Call) negotiate(ctx context.Context, e *contract.HostEvent) ([]byte, error) {
	if err := c.takeTurn(ctx, c.negotiateTurn); err != nil {
		return nil, err
	}
	for {
		s, err := c.sendOn(ctx, e)
		if err != nil {
			<-c.negotiateTurn
			return nil, err
		}
		switch reply, err := c.reply(ctx, s); {
		case err != nil:
			go func() { // the reply must not be taken for the next one's
				_, _ = c.reply(context.Background(), s)
				<-c.negotiateTurn
			}()
			return nil, err
		case reply == nil: // the next plugin is asked the same
		case reply.GetRefusal() != "":
			<-c.negotiateTurn
			return nil, fmt.Errorf("%w: %s", ErrSDP, reply.GetRefusal())
		default:
			<-c.negotiateTurn
			return reply.GetSdp(), nil
		}
	}
}

// reply returns nil if the plugin has restarted before it could give one.
func (c *Call) reply(ctx context.Context, s *legStream) (*contract.Negotiated, error) {
	select {
	case reply := <-c.replies:
		return reply, nil
	case <-c.done:
		return nil, c.err
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-s.replaced:
	}
	select {
	case reply := <-c.replies:
		return reply, nil
	default:
		return nil, nil
	}
}

// receive reports false if the stream has broken. It never waits for the host, so that
// one call cannot hold up the connection that all share.
func (c *Call) receive(s *legStream) (released bool) {
	defer s.cancel()
	for {
		message, err := s.Recv()
		if err != nil {
			return false
		}
		var event Event
		switch m := message.GetKind().(type) {
		case *contract.PluginEvent_Release:
			c.q1912.Store(m.Release.GetQ1912())
			c.finish(Cause(m.Release.GetCause()), 0)
			return true
		case *contract.PluginEvent_Negotiated:
			select {
			case c.replies <- m.Negotiated:
			default:
			}
		case *contract.PluginEvent_Progress:
			event = Progress{m.Progress.GetAlerting(), m.Progress.GetEarlyMedia(), m.Progress.GetSdp()}
		case *contract.PluginEvent_Answer:
			c.answered.Store(true)
			event = Answer{m.Answer.GetSdp()}
		case *contract.PluginEvent_Hold:
			event, c.held = Hold{m.Hold}, m.Hold
		case *contract.PluginEvent_Reoffer:
			event = Reoffer{}
		case *contract.PluginEvent_Digit:
			event = Digit{byte(m.Digit.GetKey()), time.Duration(m.Digit.GetMilliseconds()) * time.Millisecond}
		}
		if event == nil || c.Err() != nil {
			continue
		}
		select {
		case c.events <- event:
		default:
			c.hangup(CauseResourceUnavailable, errUnread)
		}
	}
}
