// Package load is peers that cost so little that they can outrun tandem on the same
// machine: SIP phones, MTAs and RTP. They check nothing, and do only what a plain call
// needs. The reliability tests and the benchmarks use them.
package load

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/lab"
)

// TrunkPrefix starts the numbers behind a city's exchange.
const TrunkPrefix = "44"

// A City is a lab with a town of lines, a phone that calls, and a phone as the proxy.
// Its first exchange has 10,000 CICs, and answers every call.
type City struct {
	*lab.Lab
	*Town
	Audio         *Audio
	Phone, Answer *Phone
	// Media is the relay's address. Each city has its own, and so all the ports that it wants.
	Media netip.Addr

	stop      context.CancelFunc
	cable     net.Listener
	mu        sync.Mutex
	plugged   []net.Conn
	exchanged map[string]*exchange.Call
}

var cities atomic.Int32

// NewCity drafts settings for that many lines and terminations. audio stays the caller's.
func NewCity(lines, terminations int, audio *Audio) (_ *City, err error) {
	ctx, stop := context.WithCancel(context.Background())
	c := &City{Audio: audio, stop: stop, exchanged: map[string]*exchange.Call{}}
	c.Lab, err = lab.New(func(cfg *exchange.Config) {
		cfg.LastCIC, cfg.Grace, cfg.Media = 10_000, time.Minute, []netip.Addr{audio.Far().Addr()}
		cfg.ListenRTP = func(netip.AddrPort) (net.PacketConn, error) { return newDeafConn(audio.Far()), nil }
	})
	if err != nil {
		return nil, err
	}
	if c.Town, err = NewTown(lines, c.NCS, audio.Far()); err != nil {
		return nil, err
	}
	if c.Phone, err = NewPhone(audio.Near()); err != nil {
		return nil, err
	}
	if c.Answer, err = NewPhone(audio.Far()); err != nil {
		return nil, err
	}
	if c.cable, err = net.Listen("tcp", netip.AddrPortFrom(lab.Loopback, 0).String()); err != nil {
		return nil, err
	}
	go c.carry()
	go c.answerAll(ctx)
	c.Media = netip.AddrFrom4([4]byte{127, 1, byte(c.SIP.Port()), byte(1 + cities.Add(1)%250)})
	c.Replace(`address = "127.0.0.1"`, fmt.Sprintf("address = %q", c.Media))
	c.Replace(c.Ports, fmt.Sprint("2000-", 2000+2*terminations-1))
	c.Replace(`"1-1000"`, `"1-10000"`)
	c.Replace(c.Proxy.String(), c.Answer.Addr().String())
	c.Replace(c.Trunks[0].Addr().String(), c.cable.Addr().String())
	c.CSV = strings.Replace(c.CSV, "name\n", "name,three_way\n", 1) + c.Rows(",yes")
	return c, nil
}

// Close stops tandem, and then its peers.
func (c *City) Close() {
	c.Lab.Close()
	c.stop()
	c.Town.Close()
	c.Phone.Close()
	c.Answer.Close()
	_ = c.cable.Close()
	c.Flap()
}

// Call has the phone call a number.
func (c *City) Call(ctx context.Context, number string) (*Dialog, error) {
	return c.Phone.Call(ctx, c.SIP, number, PCMU)
}

// TrunkNumber returns one of the numbers behind the exchange whose calls [City.Exchanged] finds.
func TrunkNumber(n int) string { return fmt.Sprint(TrunkPrefix, Number(n)) }

// Exchanged returns the exchange's latest call to a number.
func (c *City) Exchanged(number string) *exchange.Call {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.exchanged[number]
}

func (c *City) answerAll(ctx context.Context) {
	for {
		call, err := c.Trunks[0].Accept(ctx)
		if err != nil {
			return
		}
		go func() { // or under overload the exchange's own backlog fills, and it refuses calls
			number := call.Status().To
			c.mu.Lock()
			c.exchanged[number] = call
			c.mu.Unlock()
			call.Progress(bicc.Progress{Alerting: true})
			call.Answer()
		}()
	}
}

// carry joins tandem to the exchange.
func (c *City) carry() {
	for {
		near, err := c.cable.Accept()
		if err != nil {
			return
		}
		far, err := net.Dial("tcp", c.Trunks[0].Addr().String())
		if err != nil {
			_ = near.Close()
			continue
		}
		c.mu.Lock()
		c.plugged = append(c.plugged, near, far)
		c.mu.Unlock()
		for _, way := range [][2]net.Conn{{near, far}, {far, near}} {
			go func() {
				_, _ = io.Copy(way[0], way[1])
				_ = way[0].Close()
			}()
		}
	}
}

// Flap cuts the link to the exchange, which tandem may then make again.
func (c *City) Flap() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, conn := range c.plugged {
		_ = conn.Close()
	}
	c.plugged = nil
}

// Offer starts calls at an even rate for a time, and returns when they have all returned.
func Offer(ctx context.Context, perSecond int, lasting time.Duration, call func(n int)) {
	var calls sync.WaitGroup
	defer calls.Wait()
	began, gap := time.Now(), time.Second/time.Duration(cmp.Or(perSecond, 1))
	for n := 0; n < int(lasting/gap) && ctx.Err() == nil; n++ {
		time.Sleep(time.Until(began.Add(time.Duration(n) * gap)))
		calls.Go(func() { call(n) })
	}
}

// A deafConn has the address of an [Audio]'s end, and leaves the packets to that.
type deafConn struct {
	net.PacketConn
	local  netip.AddrPort
	closed context.Context
	close  context.CancelFunc
}

func newDeafConn(local netip.AddrPort) deafConn {
	closed, cancel := context.WithCancel(context.Background())
	return deafConn{local: local, closed: closed, close: cancel}
}

func (c deafConn) LocalAddr() net.Addr { return net.UDPAddrFromAddrPort(c.local) }

func (c deafConn) ReadFrom([]byte) (int, net.Addr, error) {
	<-c.closed.Done()
	return 0, nil, net.ErrClosed
}

func (c deafConn) Close() error {
	c.close()
	return nil
}
