package ipbcp

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/loop"
)

const (
	latestVersion = 2
	defaultTimer  = 5 * time.Second // Table 1
)

// Why a bearer was not set up, or not modified.
var (
	ErrRejected    = errors.New("ipbcp: the peer rejected the request")
	ErrConfused    = errors.New("ipbcp: the peer could not process the request")
	ErrTimeout     = errors.New("ipbcp: no reply in time")
	ErrBadAccepted = errors.New("ipbcp: the Accepted does not match the Request")
	ErrUnsupported = errors.New("ipbcp: the peer asked for a bearer that we cannot carry")
	ErrCrossed     = errors.New("ipbcp: the peer's modification took precedence")
	ErrState       = errors.New("ipbcp: the bearer is not ready for that request")
)

// Config connects a [Bearer] to its owner. All its functions must be set.
type Config struct {
	// Local is where this end can receive RTP. Other, if it is valid, is a second choice in the other address family.
	Local, Other netip.AddrPort
	// DefaultIPv6 makes IPv6 the network's default address type, which is the one
	// that a version 1 Request names when there is a choice (8.4.1).
	DefaultIPv6 bool
	// Version is the one to ask in first, 1 by default. MaxVersion is the highest that is spoken, 2 by default.
	Version, MaxVersion int
	// T1 and T2 limit the wait for the reply to a set-up and to a modification. The default is 5 s.
	T1, T2 time.Duration
	// Ptime is the packet time that an Accepted states for plain RTP, in milliseconds.
	Ptime int

	// Send passes a message to the peer, reliably and in order.
	Send func(message []byte)
	// After runs f on the owner's goroutine after d, unless cancel is called first.
	After func(d time.Duration, f func()) (cancel func())
	// Supports reports whether this end can carry what the peer announces.
	Supports func(Media) bool
	// Established gets the peer's end of the new bearer. Ours is Local or Other, whichever is of its family.
	Established func(remote Media)
	// Modified gets the peer's end after it has changed, and once for each call of
	// [Bearer.Modify] that does not end in Failed. Then refused may say why ours was not
	// made: [ErrRejected], [ErrConfused], or [ErrCrossed] if the peer's was handled in its place.
	Modified func(remote Media, refused error)
	// Failed says why there is no bearer. After [ErrRejected] a new set-up may start.
	// After any other error the Bearer is closed, and the call should be released.
	Failed func(error)
}

type state uint8

const (
	idle      state = iota
	requested       // T1 runs
	established
	modifying // T2 runs
	closed
)

// A Bearer is one end of an IP bearer, in either role. It has one owner, on
// whose goroutine it calls the functions in its [Config].
type Bearer struct {
	cfg        Config
	state      state
	timer      loop.Timer
	initiating bool    // this end is the I-BIWF
	retried    bool    // it has already changed version for a Confused
	request    Message // the last that it sent

	// Once established, all but the format stay as they are (8.2).
	version int
	local   netip.AddrPort
	anat    []Alternative // as this end announces them
	remote  Media
}

// NewBearer returns a bearer that waits for [Bearer.Request] or for the peer's.
func NewBearer(cfg Config) *Bearer {
	cfg.MaxVersion = min(cmp.Or(cfg.MaxVersion, latestVersion), latestVersion)
	cfg.Version = min(cmp.Or(cfg.Version, 1), cfg.MaxVersion)
	cfg.T1, cfg.T2 = cmp.Or(cfg.T1, defaultTimer), cmp.Or(cfg.T2, defaultTimer)
	return &Bearer{cfg: cfg}
}

// Version returns the version in which the bearer was established, or 0.
func (b *Bearer) Version() int { return b.version }

// A Snapshot is an established bearer, as plain data that can be stored across a restart.
type Snapshot struct {
	Version    int
	Initiating bool // this end sent the first Request
	Local      netip.AddrPort
	ANAT       []Alternative // as this end announces them
	Remote     Media
}

// Snapshot returns the bearer for [Bearer.Restore]. It reports false unless
// the bearer is established, with no modification of ours under way.
func (b *Bearer) Snapshot() (Snapshot, bool) {
	return Snapshot{b.version, b.initiating, b.local, b.anat, b.remote}, b.state == established
}

// Restore makes a new bearer the one of a snapshot, with no word to the peer or the owner.
func (b *Bearer) Restore(s Snapshot) {
	b.enter(established)
	b.version, b.initiating, b.local, b.anat, b.remote = s.Version, s.Initiating, s.Local, s.ANAT, s.Remote
}

// Request starts the set-up, as the initiating BIWF (8.1.1). m.Addr is ignored.
// It returns [ErrState] if a set-up has started, unless that was rejected.
func (b *Bearer) Request(m Media) error {
	if b.state != idle {
		return ErrState
	}
	b.retried = false
	b.requestIn(b.cfg.Version, m)
	return nil
}

// Modify asks for another format, from either end (8.2.1). m.Addr is ignored. It
// returns [ErrState] unless the bearer is established and our last modification is over.
func (b *Bearer) Modify(m Media) error {
	if b.state != established {
		return ErrState
	}
	b.ask(modifying, b.cfg.T2, b.announce(Request, m))
	return nil
}

// Receive handles a message from the peer.
func (b *Bearer) Receive(text []byte) {
	m, err := Parse(text)
	isRequest := m.Type == Request
	switch {
	case b.state == idle && (isRequest || m.Type == ""):
		b.receiveSetUp(m, err)
	case b.state == requested && !isRequest:
		b.receiveSetUpReply(m, err)
	case b.state == established && isRequest:
		if b.receiveModification(m, err) {
			b.cfg.Modified(b.remote, nil)
		}
	case b.state == modifying && !isRequest:
		b.receiveModificationReply(m, err)
	case b.state == modifying && !b.initiating: // 8.5.2.3: the I-BIWF's request wins, and it discards ours
		b.enter(established)
		b.receiveModification(m, err)
		b.cfg.Modified(b.remote, ErrCrossed)
	default: // 8.5.3: an unexpected message is discarded
	}
}

// Close stops the timers. IPBCP has no release message (8.3).
func (b *Bearer) Close() { b.enter(closed) }

func (b *Bearer) requestIn(version int, m Media) {
	request := Message{Version: version, Type: Request, Media: m}
	request.Media.Addr = b.defaultLocal()
	if version >= 2 && b.cfg.Other.IsValid() { // 8.1.1.2
		request.Media.Addr, request.ANAT = b.cfg.Local, []Alternative{{"1", b.cfg.Local}, {"2", b.cfg.Other}}
	}
	b.ask(requested, b.cfg.T1, request)
}

func (b *Bearer) receiveSetUp(m Message, err error) {
	if m.Version > b.cfg.MaxVersion { // 8.4: the peer may ask again in our version
		if !b.timer.Running() {
			b.timer.Start(b.cfg.After, b.cfg.T1, func() { b.fail(fmt.Errorf("%w: version %d", ErrUnsupported, m.Version)) })
		}
		b.refuse(Confused, b.cfg.MaxVersion, m)
		return
	}
	if err == nil {
		for _, m.Media.Addr = range m.addrs() {
			if local, ok := b.localFor(m.Media.Addr); ok && b.cfg.Supports(m.Media) {
				b.establish(m, local, false)
				b.accept(m.Media)
				b.cfg.Established(m.Media)
				return
			}
		}
		err = fmt.Errorf("%q at %s", m.Media.Encoding, m.addrs())
	}
	b.refuse(Rejected, cmp.Or(m.Version, b.cfg.Version), m) // 8.5.1.2
	b.fail(fmt.Errorf("%w: %w", ErrUnsupported, err))
}

func (b *Bearer) receiveSetUpReply(m Message, err error) {
	switch m.Type {
	case Rejected:
		b.enter(idle) // 8.5.1.1
		b.cfg.Failed(ErrRejected)
	case Confused:
		if b.retried || m.Version == b.request.Version || m.Version > b.cfg.MaxVersion {
			b.fail(fmt.Errorf("%w, and speaks version %d", ErrConfused, m.Version))
			return
		}
		b.retried = true
		b.requestIn(m.Version, b.request.Media) // 8.4, 8.4.1
	default:
		if m.Media, err = b.checkAccepted(m, err); err != nil {
			b.fail(err)
			return
		}
		local, _ := b.localFor(m.Media.Addr)
		b.establish(m, local, true)
		b.cfg.Established(m.Media)
	}
}

// receiveModification answers a Request on an established bearer, and reports whether that changed.
func (b *Bearer) receiveModification(m Message, err error) bool {
	switch {
	case m.Version != b.version: // 8.4: a bearer keeps its version
		b.cfg.Send(b.announce(Confused, b.remote).Marshal())
	case err != nil:
		b.cfg.Send(b.announce(Rejected, b.remote).Marshal())
	case !sameGrouping(m.ANAT, b.anat) || !slices.Equal(m.addrs(), []netip.AddrPort{b.remote.Addr}) || !b.cfg.Supports(m.Media):
		b.cfg.Send(b.announce(Rejected, m.Media).Marshal()) // 8.5.2.2: the bearer stays as it was
	default:
		b.remote = m.Media
		b.accept(m.Media)
		return true
	}
	return false
}

func (b *Bearer) receiveModificationReply(m Message, err error) {
	b.enter(established)
	switch m.Type {
	case Rejected:
		b.cfg.Modified(b.remote, ErrRejected)
	case Confused:
		b.cfg.Modified(b.remote, ErrConfused)
	default:
		remote, err := b.checkAccepted(m, err)
		if err == nil && remote.Addr != b.remote.Addr {
			err = fmt.Errorf("%w: it moves the bearer to %s", ErrBadAccepted, remote.Addr) // 8.2
		}
		if err != nil {
			b.fail(err) // the peer may have switched, so the old format cannot be trusted
			return
		}
		b.remote = remote
		b.cfg.Modified(remote, nil)
	}
}

// checkAccepted makes the checks of 8.1.1 and 8.2.1, and returns the peer's end.
func (b *Bearer) checkAccepted(m Message, unreadable error) (Media, error) {
	if unreadable != nil {
		return Media{}, fmt.Errorf("%w: %w", ErrBadAccepted, unreadable)
	}
	remote, same := b.request.Media.answeredBy(m.Media)
	var fault string
	switch {
	case m.Version != b.request.Version:
		fault = "its version differs"
	case !sameGrouping(m.ANAT, b.request.ANAT) || len(m.addrs()) != 1:
		fault = "it does not select one of the alternatives"
	case !slices.ContainsFunc(b.request.addrs(), func(ours netip.AddrPort) bool { return sameFamily(ours, remote.Addr) }):
		fault = "its address type differs"
	case !same:
		fault = "its format differs"
	case !b.cfg.Supports(remote):
		fault = "its address or packet time is not acceptable"
	default:
		return remote, nil
	}
	return Media{}, fmt.Errorf("%w: %s", ErrBadAccepted, fault)
}

func sameGrouping(a, b []Alternative) bool {
	return slices.EqualFunc(a, b, func(a, b Alternative) bool { return a.ID == b.ID && sameFamily(a.Addr, b.Addr) })
}

func (b *Bearer) localFor(remote netip.AddrPort) (netip.AddrPort, bool) {
	if b.cfg.Other.IsValid() && sameFamily(b.cfg.Other, remote) {
		return b.cfg.Other, true
	}
	return b.cfg.Local, sameFamily(b.cfg.Local, remote)
}

func (b *Bearer) defaultLocal() netip.AddrPort {
	local, _ := b.localFor(unused(!b.cfg.DefaultIPv6))
	return local
}

// establish fixes the bearer from the peer's message.
func (b *Bearer) establish(m Message, local netip.AddrPort, initiating bool) {
	b.enter(established)
	b.version, b.local, b.remote, b.initiating = m.Version, local, m.Media, initiating
	for _, theirs := range m.ANAT {
		ours := Alternative{theirs.ID, local}
		if !sameFamily(theirs.Addr, local) {
			ours.Addr = unused(theirs.Addr.Addr().Is4())
		}
		b.anat = append(b.anat, ours)
	}
}

// announce returns a message about the established bearer.
func (b *Bearer) announce(t Type, m Media) Message {
	m.Addr = b.local
	return Message{b.version, t, m, b.anat}
}

func (b *Bearer) accept(m Media) {
	if !m.IsNbUP() { // whose packet time is the same both ways
		m.Ptime = b.cfg.Ptime
	}
	b.cfg.Send(b.announce(Accepted, m).Marshal())
}

// refuse answers a set-up in a form that every version can read.
func (b *Bearer) refuse(t Type, version int, request Message) {
	m := request.Media
	m.Addr = b.defaultLocal()
	b.cfg.Send(Message{Version: version, Type: t, Media: m}.Marshal())
}

func (b *Bearer) ask(next state, limit time.Duration, request Message) {
	b.state, b.request = next, request
	b.timer.Start(b.cfg.After, limit, func() { b.fail(ErrTimeout) })
	b.cfg.Send(request.Marshal())
}

func (b *Bearer) enter(next state) {
	b.state = next
	b.timer.Stop()
}

func (b *Bearer) fail(err error) {
	b.Close()
	b.cfg.Failed(err)
}
