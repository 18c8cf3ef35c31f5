package m3ua

import (
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/tandemgw/tandem/internal/assoc"
)

const (
	tAck = 2 * time.Second // 4.3.4.1
	// upTimeout is how long a connection may take to bring the ASP up.
	upTimeout = 10 * time.Second
	// maxBeats is how many BEATs may go unanswered.
	maxBeats = 2
	// maxEarly is how many DATA messages may overtake an ASPAC Ack.
	maxEarly = 256
)

// An association is one connection of a link, and belongs to serve.
type association struct {
	*assoc.Association
	link *Link
	cfg  *Config

	// ours is this end's state as an ASP, and theirs the peer's.
	ours, theirs aspState
	active       bool
	// standby means that another ASP has taken the traffic over.
	standby     bool
	peerContext *uint32
	early       []Data
	unreachable map[PointCode]bool
	silentBeats int
}

// serve runs an association until it ends.
func (l *Link) serve(conn *assoc.Association) {
	a := &association{Association: conn, link: l, cfg: &l.cfg, unreachable: map[PointCode]bool{}}
	if a.Streams() == 1 {
		a.Abort("the peer takes one SCTP stream, and M3UA needs two")
		return
	}
	repeat, audit := time.NewTicker(tAck), time.NewTicker(auditEvery)
	defer repeat.Stop()
	defer audit.Stop()
	lastUp, beat := time.Now(), a.nextBeat()
	a.ask()
	for {
		select {
		case <-repeat.C:
			if a.ours != aspDown || a.theirs != aspDown {
				lastUp = time.Now()
			} else if time.Since(lastUp) >= upTimeout {
				a.Abort("the peer connected but M3UA did not come up; check which end is the ASP")
				return
			}
			a.releaseEarly()
			a.ask()
		case <-audit.C:
			a.audit(func(pc PointCode) bool { return a.unreachable[pc] })
		case <-beat:
			if a.silentBeats++; a.silentBeats > maxBeats {
				a.Abort("the peer does not answer heartbeats")
				return
			}
			a.send(kindBEAT)
			beat = a.nextBeat()
		case frame, ok := <-a.Messages():
			if !ok {
				if _, lost := errors.AsType[framingError](a.Err()); lost {
					a.refuse(message{}, errProtocol)
				}
				return
			}
			a.silentBeats, beat = 0, a.nextBeat()
			a.receive(frame)
		}
	}
}

func (a *association) nextBeat() <-chan time.Time {
	if a.cfg.Heartbeat == 0 {
		return nil
	}
	return time.After(a.cfg.Heartbeat)
}

// send sends anything but DATA.
func (a *association) send(k kind, params ...param) { a.Send(0, newMessage(k, params...).marshal()) }

// refuse drops a message, and tells the peer and the log why.
func (a *association) refuse(m message, code errorCode) {
	a.Drop()
	a.Warn("dropping a bad M3UA message", slog.String("error", code.String()), slog.String("kind", m.kind.String()))
	var culprit param
	switch code { // these two name the value at fault (3.8.1)
	case errRoutingContext:
		culprit = m.echo(tagRoutingContext)
	case errNetworkAppearance:
		culprit = m.echo(tagNetworkAppearance)
	default:
	}
	a.send(kindERR, number(tagErrorCode, uint32(code)), culprit)
}

func (a *association) receive(frame []byte) {
	m, code := parse(frame)
	if m.kind == kindERR && len(frame) >= headerSize { // never answered, however bad (3.8.1)
		reported, _ := m.number(tagErrorCode)
		a.Warn("the M3UA peer reports an error", slog.String("error", errorCode(reported).String()))
		return
	}
	if code == 0 {
		code = a.handle(m)
	}
	if code != 0 {
		a.refuse(m, code)
	}
}

func (a *association) handle(m message) errorCode {
	switch m.kind {
	case kindDATA:
		return a.receiveData(m)
	case kindBEAT:
		a.send(kindBEATAck, m.params...)
		return 0
	case kindBEATAck:
		return 0
	case kindNTFY:
		return a.notified(m)
	case kindASPUP, kindASPDN, kindASPAC, kindASPIA:
		return a.answer(m)
	case kindASPUPAck, kindASPDNAck, kindASPACAck, kindASPIAAck:
		a.acknowledged(m.kind)
		return 0
	case kindDUNA, kindDAVA, kindDAUD, kindSCON, kindDUPU, kindDRST:
		return a.manage(m)
	}
	if m.kind.class() > lastClass {
		return errClass
	}
	return errType
}

func (a *association) receiveData(m message) errorCode {
	if m.get(tagProtocolData) == nil && m.get(tagDraftProtocolData) != nil {
		a.Warn("the peer speaks a draft of M3UA from before RFC 3332, with its protocol data under tag 0002; set it to RFC 3332 or 4666")
	}
	d, code := m.data()
	if code == 0 {
		code = a.checkScope(m)
	}
	switch {
	case code != 0:
		return code
	case a.deliver(d):
	case a.ours != aspDown && !a.active && !a.standby && len(a.early) < maxEarly:
		a.early = append(a.early, d) // the ASPAC Ack is on another stream, and may be just behind
	default:
		return errUnexpected
	}
	return 0
}

func (a *association) deliver(d Data) bool { return a.WhileActive(func() { a.cfg.Receive(d) }) }

// releaseEarly delivers the DATA that was held, or drops it if the link is still not active.
func (a *association) releaseEarly() {
	for _, d := range a.early {
		if !a.deliver(d) {
			a.refuse(message{kind: kindDATA}, errUnexpected)
		}
	}
	a.early = nil
}

// checkScope refuses a message that is meant for another network or application server.
func (a *association) checkScope(m message) errorCode {
	if appearance, ok := m.number(tagNetworkAppearance); ok && a.cfg.NetworkAppearance != nil && appearance != *a.cfg.NetworkAppearance {
		return errNetworkAppearance
	}
	contexts := m.numbers(tagRoutingContext)
	known := func(context *uint32) bool { return context != nil && slices.Contains(contexts, *context) }
	if contexts != nil && a.cfg.RoutingContext != nil && !known(a.cfg.RoutingContext) && !known(a.peerContext) {
		return errRoutingContext
	}
	return 0
}
