package linkset

import (
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/tandemgw/tandem/internal/assoc"
	"github.com/tandemgw/tandem/internal/netaddr"
)

// A door is a listening socket, shared by the links that wait there for different peers.
type door struct {
	net.Listener
	first *link // which counts and logs the strangers
	mu    sync.Mutex
	rooms []*room // the newest first
}

// A room is one link's side of a door.
type room struct {
	link   *link
	door   *door
	conns  chan net.Conn
	closed chan struct{}
}

func (s *Set) listen(l *link) (err error) {
	i := slices.IndexFunc(s.doors, func(d *door) bool { return l.SharesListener(d.first.Link) })
	if i < 0 {
		d := &door{first: l}
		if l.TCP {
			d.Listener, err = s.cfg.Network.Listen(l.Listen[0])
		} else {
			d.Listener, err = s.cfg.Network.ListenSCTP(l.Listen)
		}
		if err != nil {
			return err
		}
		i, s.doors = len(s.doors), append(s.doors, d)
		defer s.running.Go(d.serve)
	}
	d := s.doors[i]
	r := &room{link: l, door: d, conns: make(chan net.Conn), closed: make(chan struct{})}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.rooms, l.listener = slices.Insert(d.rooms, 0, r), r
	return nil
}

func (d *door) roomFor(peer netip.AddrPort) *room {
	d.mu.Lock()
	defer d.mu.Unlock()
	if i := slices.IndexFunc(d.rooms, func(r *room) bool { return r.link.Admits(peer) }); i >= 0 {
		return d.rooms[i]
	}
	return nil
}

func (d *door) closeIfEmpty() (closed bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.rooms) == 0 {
		_ = d.Close()
	}
	return len(d.rooms) == 0
}

func (d *door) serve() {
	var warned time.Time
	assoc.Accept(d, func(conn net.Conn) {
		from := netaddr.Of(conn.RemoteAddr())
		if r := d.roomFor(from); r != nil {
			select {
			case r.conns <- conn:
			case <-r.closed:
				_ = conn.Close()
			}
			return
		}
		if d.first.dropped.Add(1); time.Since(warned) >= warnEvery {
			warned = time.Now()
			d.first.log.Warn("refusing a peer that is not in allow", "peer", from)
		}
		_ = conn.Close()
	})
}

func (r *room) Addr() net.Addr { return r.door.Addr() }

func (r *room) Accept() (net.Conn, error) {
	select {
	case conn := <-r.conns:
		return conn, nil
	case <-r.closed:
		return nil, net.ErrClosed
	}
}

func (r *room) Close() error {
	r.door.mu.Lock()
	defer r.door.mu.Unlock()
	if i := slices.Index(r.door.rooms, r); i >= 0 {
		r.door.rooms = slices.Delete(r.door.rooms, i, i+1)
		close(r.closed)
	}
	return nil
}
