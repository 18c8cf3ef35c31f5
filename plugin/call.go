package plugin

import (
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
	id     string
	setup  Setup
	traces *traceQueue
	stream contract.Gateway_LegClient
	cancel context.CancelFunc
	events chan Event
	done   chan struct{}

	sendTurn      chan struct{} // holds a token while a message is being sent
	negotiateTurn chan struct{} // and this one until a negotiation has its reply
	replies       chan *contract.Negotiated

	q1912 atomic.Bool
	end   sync.Once
	err   error
}

// openCall starts a leg. ctx bounds the opening, and not the call.
func openCall(ctx context.Context, in *instance, first *contract.HostEvent) (*Call, error) {
	life, cancel := context.WithCancel(in.ctx)
	stopWatching := context.AfterFunc(ctx, cancel)
	var reply *contract.PluginEvent
	stream, err := in.client.Leg(life)
	if err == nil {
		_ = stream.Send(first) // Recv reports a failure
		reply, err = stream.Recv()
	}
	switch {
	case !stopWatching():
		err = ctx.Err()
	case err != nil:
		err = ErrUnavailable
	case reply.GetOpened() == nil:
		err = Cause(reply.GetRelease().GetCause())
	}
	if err != nil {
		cancel()
		return nil, err
	}
	c := &Call{
		id: reply.GetOpened().GetCallId(), setup: setupFromWire(reply.GetOpened().GetSetup()), stream: stream, cancel: cancel,
		events: make(chan Event, eventBacklog), done: make(chan struct{}), traces: in.traces,
		sendTurn: make(chan struct{}, 1), negotiateTurn: make(chan struct{}, 1), replies: make(chan *contract.Negotiated, 1),
	}
	c.q1912.Store(reply.GetOpened().GetQ1912())
	go c.receive()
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
	if !c.finish(why) {
		return
	}
	go func() {
		// Cancelling the stream at once could lose the cause, so the plugin closes it.
		time.AfterFunc(hangupTimeout, c.cancel)
		c.sendTurn <- struct{}{}
		_ = c.stream.Send(&contract.HostEvent{Kind: &contract.HostEvent_Release{Release: &contract.Release{Cause: uint32(cause)}}})
	}()
}

// finish records why the call ended, and reports whether this is the first reason.
func (c *Call) finish(why error) (first bool) {
	c.end.Do(func() {
		c.err, first = why, true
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
	if err := c.takeTurn(ctx, c.sendTurn); err != nil {
		return err
	}
	err := c.stream.Send(e)
	<-c.sendTurn
	if err != nil {
		<-c.done // the stream is over, and receive is about to say why
		return c.err
	}
	return nil
}

func (c *Call) negotiate(ctx context.Context, e *contract.HostEvent) ([]byte, error) {
	if err := c.takeTurn(ctx, c.negotiateTurn); err != nil {
		return nil, err
	}
	if err := c.send(ctx, e); err != nil {
		<-c.negotiateTurn
		return nil, err
	}
	select {
	case reply := <-c.replies:
		<-c.negotiateTurn
		if reply.GetRefusal() != "" {
			return nil, fmt.Errorf("%w: %s", ErrSDP, reply.GetRefusal())
		}
		return reply.GetSdp(), nil
	case <-c.done:
		return nil, c.err
	case <-ctx.Done():
		go func() { // the reply must not be taken for the next one's
			select {
			case <-c.replies:
			case <-c.done:
			}
			<-c.negotiateTurn
		}()
		return nil, ctx.Err()
	}
}

// receive never waits for the host, so that one call cannot hold up the connection that all share.
func (c *Call) receive() {
	defer close(c.events)
	defer c.cancel()
	for {
		message, err := c.stream.Recv()
		if err != nil {
			c.finish(ErrUnavailable)
			return
		}
		var event Event
		switch m := message.GetKind().(type) {
		case *contract.PluginEvent_Release:
			c.q1912.Store(m.Release.GetQ1912())
			c.finish(Cause(m.Release.GetCause()))
			return
		case *contract.PluginEvent_Negotiated:
			select {
			case c.replies <- m.Negotiated:
			default:
			}
		case *contract.PluginEvent_Progress:
			event = Progress{m.Progress.GetAlerting(), m.Progress.GetEarlyMedia(), m.Progress.GetSdp()}
		case *contract.PluginEvent_Answer:
			event = Answer{m.Answer.GetSdp()}
		case *contract.PluginEvent_Hold:
			event = Hold{m.Hold}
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
