package h248link

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/netip"

	"github.com/tandemgw/tandem/internal/assoc"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/internal/sctp"
	"github.com/tandemgw/tandem/internal/settings"
)

// maxPerHost is how many connections a controller takes from one IP address.
const maxPerHost = 64

// TPKT (RFC 1006) frames each message on TCP:
//
//	3 | 0 | length (2), which counts these four octets
const (
	tpktVersion = 3
	tpktSize    = 4
)

// streams are the connections of a link on TCP or SCTP. They belong to the loop.
type streams struct {
	*Link
	tcp     bool
	open    map[Addr]*assoc.Association
	perHost map[netip.Addr]int

	// A gateway keeps a connection to one controller.
	target Addr
	hangUp context.CancelFunc
}

func (l *Link) openStreams() (send func(Addr, []byte), err error) {
	s := &streams{Link: l, tcp: l.cfg.Transport == settings.OverTCP, open: map[Addr]*assoc.Association{}, perHost: map[netip.Addr]int{}}
	if l.streams = s; !s.tcp {
		if err := l.cfg.Network.CheckSCTP(); err != nil {
			return nil, l.cfg.NoSCTP(err)
		}
	}
	var listener net.Listener
	switch {
	case l.cfg.Gateway:
		return s.send, nil
	case s.tcp:
		listener, err = l.cfg.Network.Listen(l.cfg.Listen)
	default:
		listener, err = l.cfg.Network.ListenSCTP([]netip.AddrPort{l.cfg.Listen})
	}
	if err != nil {
		return nil, l.cfg.Unusable(err)
	}
	l.socket = listener
	l.running.Go(func() { assoc.Accept(listener, s.accept) })
	return s.send, nil
}

func (s *streams) accept(conn net.Conn) {
	from, admitted := Addr{IP: netaddr.Of(conn.RemoteAddr())}, false
	host := from.IP.Addr()
	s.cfg.Loop.Do(func() {
		switch {
		case !s.admit(from):
		case s.perHost[host] == maxPerHost:
			s.refused++
			s.warn("refusing a peer that has too many H.248 connections", from)
		default:
			s.perHost[host]++
			admitted = true
		}
	})
	if !admitted {
		_ = conn.Close()
		return
	}
	s.running.Go(func() {
		assoc.Serve(s.ctx, s.association(s.ctx, from), conn)
		s.cfg.Loop.Post(func() {
			if s.perHost[host]--; s.perHost[host] == 0 {
				delete(s.perHost, host)
			}
		})
	})
}

// connect keeps a connection to one peer from now on. What is queued for the last one still goes out.
func (s *streams) connect(to Addr) {
	if s.hangUp != nil {
		if to == s.target {
			return
		}
		s.hangUp()
		delete(s.open, s.target)
	}
	ctx, hangUp := context.WithCancel(s.ctx)
	s.target, s.hangUp = to, hangUp
	cfg := s.association(ctx, to)
	cfg.Dial = func(ctx context.Context) (net.Conn, error) {
		if s.tcp {
			return s.cfg.Network.DialFrom(ctx, s.cfg.Listen, to.IP.String())
		}
		return s.cfg.Network.DialSCTP(ctx, []netip.AddrPort{s.cfg.Listen}, []netip.AddrPort{to.IP})
	}
	s.running.Go(func() {
		defer assoc.Start(cfg).Close()
		<-ctx.Done()
	})
}

// association describes the connections to a peer, for as long as ctx lasts.
func (s *streams) association(ctx context.Context, peer Addr) assoc.Config {
	post := func(event func()) {
		s.cfg.Loop.Post(func() {
			if ctx.Err() == nil {
				event()
			}
		})
	}
	return assoc.Config{
		PPID: sctp.PPIDH248, Frame: readTPKT, Logger: s.cfg.Log.With("protocol", "h248"),
		Trace: func(conn net.Conn, sent bool, message []byte) {
			if sent && s.tcp {
				message = message[tpktSize:]
			}
			s.trace(sent, netaddr.Of(conn.LocalAddr()), peer.IP, message)
		},
		Serve: func(a *assoc.Association) {
			post(func() { s.opened(peer, a) })
			for message := range a.Messages() {
				if len(message) > 0 { // an empty frame only keeps the connection alive
					post(func() { s.receive(peer, message) })
				}
			}
			post(func() { s.closed(peer, a) })
		},
	}
}

func (s *streams) opened(peer Addr, a *assoc.Association) {
	if old := s.open[peer]; old != nil {
		old.Abort("the peer has made a new one")
	}
	s.open[peer] = a
	s.layer.Repeat(peer)
}

func (s *streams) closed(peer Addr, a *assoc.Association) {
	if s.open[peer] == a {
		delete(s.open, peer)
		s.lost(peer)
	}
}

// send drops what has no connection. A request is repeated when one comes, and the peer asks again for a reply.
func (s *streams) send(to Addr, message []byte) {
	a := s.open[to]
	if a == nil {
		return
	}
	if s.tcp {
		message = append(binary.BigEndian.AppendUint16([]byte{tpktVersion, 0}, uint16(tpktSize+len(message))), message...)
	}
	a.Send(0, message)
}

func readTPKT(r io.Reader) ([]byte, error) {
	var header [tpktSize]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return nil, err
	}
	size := int(binary.BigEndian.Uint16(header[2:]))
	if header[0] != tpktVersion || size < tpktSize {
		return nil, fmt.Errorf("% x is not the TPKT header that H.248 needs on TCP", header)
	}
	message := make([]byte, size-tpktSize)
	_, err := io.ReadFull(r, message)
	return message, err
}
