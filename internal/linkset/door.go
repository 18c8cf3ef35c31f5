package linkset

import (
	"net"
	"slices"
	"sync"
	"time"

	"github.com/tandemgw/tandem/internal/assoc"
	"github.com/tandemgw/tandem/internal/netaddr"
)

// A door is a listening socket, shared by the links that wait there for different peers.
type door struct {
	net.Listener
	rooms []*room
}

// A room is one link's side of a door.
type room struct {
	link   *link
	addr   net.Addr
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func (s *Set) listen(l *link) (err error) {
	i := slices.IndexFunc(s.doors, func(d *door) bool { return l.SharesListener(d.rooms[0].link.Link) })
	if i < 0 {
		d := &door{}
		if l.TCP {
			d.Listener, err = s.cfg.Network.Listen(l.Listen[0])
		} else {
			d.Listener, err = s.cfg.Network.ListenSCTP(l.Listen)
		}
		if err != nil {
			return err
		}
		i, s.doors = len(s.doors), append(s.doors, d)
	}
	r := &room{link: l, addr: s.doors[i].Addr(), conns: make(chan net.Conn), closed: make(chan struct{})}
	s.doors[i].rooms, l.listener = append(s.doors[i].rooms, r), r
	return nil
}

func (d *door) serve() {
	var warned time.Time
	assoc.Accept(d, func(conn net.Conn) {
		from := netaddr.Of(conn.RemoteAddr())
		if i := slices.IndexFunc(d.rooms, func(r *room) bool { return r.link.Admits(from) }); i >= 0 {
			select {
			case d.rooms[i].conns <- conn:
			case <-d.rooms[i].closed:
				_ = conn.Close()
			}
			return
		}
		first := d.rooms[0].link
		if first.dropped.Add(1); time.Since(warned) >= warnEvery {
			warned = time.Now()
			first.log.Warn("refusing a peer that is not in allow", "peer", from)
		}
		_ = conn.Close()
	})
}

func (r *room) Addr() net.Addr { return r.addr }

func (r *room) Accept() (net.Conn, error) {
	select {
	case conn := <-r.conns:
		return conn, nil
	case <-r.closed:
		return nil, net.ErrClosed
	}
}

func (r *room) Close() error {
	r.once.Do(func() { close(r.closed) })
	return nil
}
