package m3ua

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"net"
	"sync"
	"time"
)

const (
	tAck = 2 * time.Second // 4.3.4.1
	// upTimeout is how long a connection may take to bring the ASP up.
	upTimeout    = 10 * time.Second
	writeTimeout = 5 * time.Second
	// sendQueue holds a release for every call of a large trunk.
	sendQueue = 1 << 14
)

// aspState is the state of 4.3.1.
type aspState uint8

const (
	aspDown aspState = iota
	aspInactive
	aspActive
)

// An association is one connection of a link.
type association struct {
	link  *Link
	conn  net.Conn
	queue chan []byte
	state aspState // owned by serve
}

// serve runs an association until it ends.
func (l *Link) serve(ctx context.Context, conn net.Conn) {
	a := &association{link: l, conn: conn, queue: make(chan []byte, sendQueue)}
	ctx, cancel := context.WithCancel(ctx)
	frames := make(chan []byte)
	var readErr error
	var workers sync.WaitGroup
	workers.Go(func() { a.write(ctx) })
	workers.Go(func() {
		defer close(frames)
		readErr = a.read(ctx, frames)
	})
	defer workers.Wait()
	defer cancel()
	defer l.deactivate(a)

	repeat := time.NewTicker(tAck)
	defer repeat.Stop()
	began := time.Now()
	a.advance()
	for {
		select {
		case <-ctx.Done():
			return
		case <-repeat.C:
			if a.state != aspDown {
				began = time.Now()
			} else if time.Since(began) >= upTimeout {
				l.cfg.Logger.Warn("the M3UA peer connected but did not come up", "peer", conn.RemoteAddr())
				return
			}
			a.advance()
		case frame, ok := <-frames:
			if ok {
				a.receive(frame)
				continue
			}
			if _, lost := errors.AsType[framingError](readErr); lost {
				a.refuse(errProtocol)
			}
			if ctx.Err() == nil {
				l.cfg.Logger.Warn("M3UA connection ended", "peer", conn.RemoteAddr(), "error", readErr)
			}
			return
		}
	}
}

func (a *association) read(ctx context.Context, frames chan<- []byte) error {
	r := bufio.NewReader(a.conn)
	for {
		frame, err := readFrame(r)
		if err != nil {
			return err
		}
		a.trace(false, frame)
		select {
		case frames <- frame:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// write empties the queue before it closes the connection, so that a last REL or ERR gets out.
func (a *association) write(ctx context.Context) {
	defer a.conn.Close()
	for {
		var frame []byte
		select {
		case frame = <-a.queue:
		case <-ctx.Done():
			if len(a.queue) == 0 {
				return
			}
			frame = <-a.queue
		}
		_ = a.conn.SetWriteDeadline(time.Now().Add(writeTimeout))
		if _, err := a.conn.Write(frame); err != nil {
			return
		}
	}
}

func (a *association) send(m message) bool {
	frame := m.marshal()
	a.trace(true, frame)
	select {
	case a.queue <- frame:
		return true
	default:
		// Call control relies on every message arriving, so a stalled peer loses the association.
		_ = a.conn.Close()
		return false
	}
}

func (a *association) trace(sent bool, frame []byte) {
	if a.link.cfg.Trace != nil {
		a.link.cfg.Trace(a.conn, sent, frame)
	}
}

// advance has an ASP ask for its next state.
func (a *association) advance() {
	switch {
	case a.link.cfg.Dial == nil:
	case a.state == aspDown:
		a.send(message{kind: kindASPUP})
	case a.state == aspInactive:
		a.send(message{kind: kindASPAC})
	}
}

func (a *association) enter(state aspState) {
	a.state = state
	if state == aspActive {
		a.link.activate(a)
	} else {
		a.link.deactivate(a)
	}
}

func (a *association) refuse(code errorCode) {
	a.link.dropped.Add(1)
	a.send(message{kindERR, []param{{tagErrorCode, binary.BigEndian.AppendUint32(nil, uint32(code))}}})
}

func (a *association) receive(frame []byte) {
	m, code := parse(frame)
	if m.kind == kindERR { // never answered, however bad (3.8.1)
		a.link.cfg.Logger.Warn("the M3UA peer reports an error", "code", errorOf(m))
		return
	}
	if code == 0 {
		code = a.handle(m)
	}
	if code != 0 {
		a.refuse(code)
	}
}

func errorOf(m message) errorCode {
	if value := m.get(tagErrorCode); len(value) == 4 {
		return errorCode(binary.BigEndian.Uint32(value))
	}
	return 0
}

// handle serves both roles at once, since between two peers either or both may
// run the handshake (4.3.4.1.2).
func (a *association) handle(m message) errorCode {
	switch m.kind {
	case kindDATA:
		d, code := m.data()
		if code == 0 && !a.link.deliver(a, d) {
			return errUnexpected
		}
		return code
	case kindBEAT:
		a.send(message{kindBEATAck, m.params})
	case kindASPUP:
		a.send(message{kind: kindASPUPAck})
		if a.link.cfg.Dial == nil {
			a.enter(aspInactive) // also from active: the peer has started afresh (4.3.4.1)
		}
	case kindASPAC:
		if a.state == aspDown && a.link.cfg.Dial == nil {
			return errUnexpected
		}
		a.send(message{kindASPACAck, routingContext(m)})
		if a.link.cfg.Dial == nil {
			a.send(message{kindNTFY, append([]param{{tagStatus, []byte{0, 1, 0, 3}}}, routingContext(m)...)}) // AS active
			a.enter(aspActive)
		}
	case kindASPUPAck:
		if a.state == aspDown && a.link.cfg.Dial != nil {
			a.enter(aspInactive)
			a.advance()
		}
	case kindASPACAck:
		if a.state == aspInactive && a.link.cfg.Dial != nil {
			a.enter(aspActive)
		}
	case kindASPIA:
		a.send(message{kindASPIAAck, routingContext(m)})
		fallthrough
	case kindASPIAAck:
		a.enter(min(a.state, aspInactive))
	case kindASPDN:
		a.send(message{kind: kindASPDNAck})
		fallthrough
	case kindASPDNAck:
		a.enter(aspDown)
	case kindNTFY, kindBEATAck:
	default:
		if m.kind.class() > lastClass {
			return errClass
		}
		if m.kind.class() != classNetwork {
			return errType
		}
	}
	return 0
}

func routingContext(m message) []param {
	if value := m.get(tagRoutingContext); value != nil {
		return []param{{tagRoutingContext, value}}
	}
	return nil
}
