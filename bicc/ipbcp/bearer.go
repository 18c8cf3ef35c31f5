package ipbcp

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/loop"
)

// t1 is how long a Request waits for its reply (Table 1).
const t1 = 5 * time.Second

// Why a bearer was not set up.
var (
	ErrRejected    = errors.New("ipbcp: the peer rejected the bearer")
	ErrConfused    = errors.New("ipbcp: the peer does not speak version 1")
	ErrTimeout     = errors.New("ipbcp: no reply within T1")
	ErrBadAccepted = errors.New("ipbcp: the Accepted does not match the Request")
	ErrUnsupported = errors.New("ipbcp: the peer asked for a bearer that we cannot carry")
)

// Config connects a [Bearer] to its owner.
type Config struct {
	// Local is where this end receives RTP.
	Local netip.AddrPort
	// Ptime is the packet time that this end states, in milliseconds.
	Ptime int
	// Send passes a message to the peer, reliably and in order.
	Send func(message []byte)
	// After runs f on the owner's goroutine after d, unless cancel is called first.
	After func(d time.Duration, f func()) (cancel func())
	// Supports reports whether this end can carry what the peer announces.
	Supports func(Media) bool
	// Established gets the peer's end of the new bearer.
	Established func(remote Media)
	// Failed says why there will be no bearer.
	Failed func(error)
}

type state uint8

const (
	idle state = iota
	requested
	established
	closed
)

// A Bearer is one end of an IP bearer, in either role. It has one owner, on
// whose goroutine it calls the functions in its [Config].
type Bearer struct {
	cfg     Config
	state   state
	request Media
	timer   loop.Timer
}

// NewBearer returns a bearer that waits for [Bearer.Request] or for the peer's.
func NewBearer(cfg Config) *Bearer { return &Bearer{cfg: cfg} }

// Request starts the set-up, as the initiating BIWF (8.1.1). m.Addr and m.Ptime are ignored.
func (b *Bearer) Request(m Media) {
	b.state, b.request = requested, m
	b.timer.Start(b.cfg.After, t1, func() { b.fail(ErrTimeout) })
	b.send(Request, m)
}

// Receive handles a message from the peer.
func (b *Bearer) Receive(text []byte) {
	m, err := Parse(text)
	switch {
	case b.state == requested && m.Type != Request:
		b.receiveReply(m, err)
	case b.state == idle && (m.Type == Request || m.Type == ""):
		b.receiveRequest(m, err)
	case b.state == established && m.Type == Request:
		b.send(Rejected, m.Media) // 8.5.2.2: the bearer stays as it was
	default: // 8.5.3: an unexpected message is discarded
	}
}

// Close stops the timer. IPBCP has no release message (8.3).
func (b *Bearer) Close() {
	b.state = closed
	b.timer.Stop()
}

func (b *Bearer) receiveRequest(m Message, err error) {
	switch {
	case m.Type == Request && m.Version != Version:
		b.send(Confused, m.Media) // 8.4: the peer may ask again in our version
		b.timer.Start(b.cfg.After, t1, func() { b.fail(fmt.Errorf("%w: version %d", ErrUnsupported, m.Version)) })
	case err != nil:
		b.send(Rejected, m.Media) // 8.5.1.2
		b.fail(fmt.Errorf("%w: %w", ErrUnsupported, err))
	case m.Media.Addr.Addr().Is4() != b.cfg.Local.Addr().Is4() || !b.cfg.Supports(m.Media):
		b.send(Rejected, m.Media)
		b.fail(fmt.Errorf("%w: %q at %s", ErrUnsupported, m.Media.Encoding, m.Media.Addr))
	default:
		b.send(Accepted, m.Media)
		b.establish(m.Media)
	}
}

func (b *Bearer) receiveReply(m Message, err error) {
	got, want := m.Media, b.request
	if got.Encoding == "" { // an attribute that is absent has not changed
		got.Encoding, got.ClockRate = want.Encoding, want.ClockRate
	}
	got.Params = cmp.Or(got.Params, want.Params)
	switch {
	case m.Type == Rejected:
		b.fail(ErrRejected)
	case m.Type == Confused:
		b.fail(ErrConfused)
	case err != nil:
		b.fail(fmt.Errorf("%w: %w", ErrBadAccepted, err))
	case m.Version != Version, !b.cfg.Supports(got), got.Addr.Addr().Is4() != b.cfg.Local.Addr().Is4(),
		got.PayloadType != want.PayloadType, !strings.EqualFold(got.Encoding, want.Encoding), got.ClockRate != want.ClockRate:
		b.fail(ErrBadAccepted) // 8.1.1: only the address, the port and ptime may differ
	default:
		b.establish(got)
	}
}

func (b *Bearer) send(t Type, m Media) {
	m.Addr, m.Ptime = b.cfg.Local, b.cfg.Ptime
	b.cfg.Send(Message{Version, t, m}.Marshal())
}

func (b *Bearer) establish(remote Media) {
	b.state = established
	b.timer.Stop()
	b.cfg.Established(remote)
}

func (b *Bearer) fail(err error) {
	b.Close()
	b.cfg.Failed(err)
}
