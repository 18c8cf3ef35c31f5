package load

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tandemgw/tandem/internal/netaddr"
)

// T1 of RFC 3261 17.1.1.1, and how long a transaction lasts.
const (
	t1          = 500 * time.Millisecond
	requestTime = 64 * t1
)

// A Phone places and answers any number of SIP calls on one UDP socket. It
// answers at once. It is safe for concurrent use.
type Phone struct {
	conn  *net.UDPConn
	local netip.AddrPort
	audio netip.AddrPort
	last  atomic.Uint64

	mu      sync.Mutex
	dialogs map[string]*Dialog
	// unacknowledged has the Call-IDs whose 200 is still repeated.
	unacknowledged sync.Map
}

// A Dialog is a call that a [Phone] has placed. Its requests are made one at a time.
type Dialog struct {
	// Began is when the INVITE was sent, and Audio where the far end receives.
	Began time.Time
	Audio netip.AddrPort

	phone             *Phone
	peer              netip.AddrPort
	law               Law
	id, target, route string
	from, to          string
	seq               int
	responses         chan message
	ack               atomic.Pointer[[]byte]
	held, ended       atomic.Bool
}

// A Refusal is a final response other than 2xx.
type Refusal struct {
	Status     int
	RetryAfter string
}

func (r Refusal) Error() string { return fmt.Sprint("refused with ", r.Status) }

// NewPhone starts a phone whose calls all have their audio at one address.
func NewPhone(audio netip.AddrPort) (*Phone, error) {
	conn, err := listen()
	if err != nil {
		return nil, err
	}
	p := &Phone{conn: conn, local: netaddr.Of(conn.LocalAddr()), audio: audio, dialogs: map[string]*Dialog{}}
	go netaddr.ReadDatagrams(conn, p.receive)
	return p, nil
}

// Addr returns the phone's SIP address.
func (p *Phone) Addr() netip.AddrPort { return p.local }

// Close closes the socket, and hangs up nothing.
func (p *Phone) Close() { _ = p.conn.Close() }

// Call calls a number through a server, and returns when it is answered.
func (p *Phone) Call(ctx context.Context, server netip.AddrPort, number string, law Law) (*Dialog, error) {
	id := fmt.Sprintf("%d-%d", p.local.Port(), p.last.Add(1))
	d := &Dialog{
		Began: time.Now(), phone: p, peer: server, law: law, id: id, target: fmt.Sprintf("sip:%s@%s", number, server),
		from: fmt.Sprintf("<sip:2025550199@%s>;tag=%s", p.local, id), responses: make(chan message, 4),
	}
	d.to = "<" + d.target + ">"
	p.mu.Lock()
	p.dialogs[id] = d
	p.mu.Unlock()
	if err := d.invite(ctx, "sendrecv"); err != nil {
		d.forget()
		return nil, err
	}
	return d, nil
}

// Hold holds the call, or takes it back.
func (d *Dialog) Hold(ctx context.Context, held bool) error {
	if held {
		return d.invite(ctx, "sendonly")
	}
	return d.invite(ctx, "sendrecv")
}

// HangUp sends BYE, unless the far end has.
func (d *Dialog) HangUp(ctx context.Context) error {
	defer d.forget()
	if d.ended.Load() {
		return nil
	}
	d.seq++
	_, err := d.transact(ctx, d.request("BYE", "", nil))
	return err
}

// Held reports whether the far end holds the call.
func (d *Dialog) Held() bool { return d.held.Load() }

// Ended reports whether the far end has hung up.
func (d *Dialog) Ended() bool { return d.ended.Load() }

func (d *Dialog) forget() {
	d.phone.mu.Lock()
	defer d.phone.mu.Unlock()
	delete(d.phone.dialogs, d.id)
}

func (d *Dialog) invite(ctx context.Context, direction string) error {
	d.seq++
	res, err := d.transact(ctx, d.request("INVITE", "", Describe(d.phone.audio, d.law, direction, d.seq)))
	if res == "" {
		return err
	}
	d.to = res.header("To")
	branch := "" // RFC 3261 17.1.1.3: the ACK of a refusal is in the INVITE's transaction
	if err == nil {
		_, contact, _ := strings.Cut(res.header("Contact"), "<")
		d.target, _, _ = strings.Cut(contact, ">")
		if route := res.header("Record-Route"); route != "" {
			d.route = "Route: " + route + "\r\n"
		}
		d.Audio, branch = AudioOf(string(res)), "-ack"
	}
	ack := d.request("ACK", branch, nil)
	d.ack.Store(&ack)
	d.phone.write(ack, d.peer)
	return err
}

func (d *Dialog) request(method, branch string, sdp []byte) []byte {
	b := fmt.Appendf(make([]byte, 0, 1024),
		"%s %s SIP/2.0\r\nVia: SIP/2.0/UDP %s;rport;branch=z9hG4bK%s-%d%s\r\n%sMax-Forwards: 70\r\nFrom: %s\r\nTo: %s\r\nCall-ID: %s\r\nCSeq: %d %s\r\n",
		method, d.target, d.phone.local, d.id, d.seq, branch, d.route, d.from, d.to, d.id, d.seq, method)
	return d.phone.finish(b, sdp)
}

func (p *Phone) finish(head, sdp []byte) []byte {
	if sdp != nil {
		head = fmt.Appendf(head, "Contact: <sip:load@%s>\r\nContent-Type: application/sdp\r\n", p.local)
	}
	return fmt.Appendf(head, "Content-Length: %d\r\n\r\n%s", len(sdp), sdp)
}

// transact repeats a request until it has a response, and returns the final one.
func (d *Dialog) transact(ctx context.Context, request []byte) (message, error) {
	cseq, began := message(request).header("CSeq"), time.Now()
	d.phone.write(request, d.peer)
	wait := t1
	repeat := time.NewTimer(wait)
	defer repeat.Stop()
	for {
		select {
		case <-ctx.Done():
			return "", ctx.Err()
		case <-repeat.C:
			if time.Since(began) >= requestTime {
				return "", fmt.Errorf("%s of call %s: %w", cseq, d.id, context.DeadlineExceeded)
			}
			wait = min(2*wait, 8*t1)
			d.phone.write(request, d.peer)
			repeat.Reset(wait)
		case res := <-d.responses:
			switch status := res.status(); {
			case res.header("CSeq") != cseq:
			case status >= 300:
				return res, fmt.Errorf("%s: %w (%s)", cseq, Refusal{status, res.header("Retry-After")}, res.header("Reason"))
			case status >= 200:
				return res, nil
			default:
				repeat.Reset(requestTime)
			}
		}
	}
}

func (p *Phone) write(datagram []byte, to netip.AddrPort) {
	_, _ = p.conn.WriteToUDPAddrPort(datagram, to)
}

func (p *Phone) receive(from netip.AddrPort, datagram []byte) {
	m := message(datagram)
	p.mu.Lock()
	d := p.dialogs[m.header("Call-ID")]
	p.mu.Unlock()
	if m.status() == 0 {
		p.answer(from, m, d)
		return
	}
	if d == nil {
		return
	}
	if ack := d.ack.Load(); ack != nil && m.status() >= 200 && m.header("CSeq") == strings.Replace(message(*ack).header("CSeq"), "ACK", "INVITE", 1) {
		p.write(*ack, from)
		return
	}
	select {
	case d.responses <- m:
	default:
	}
}

// answer agrees to every request. d is nil for a call that the phone did not place.
func (p *Phone) answer(from netip.AddrPort, m message, d *Dialog) {
	switch method, _, _ := strings.Cut(string(m), " "); method {
	case "ACK":
		p.unacknowledged.Delete(m.header("Call-ID"))
	case "INVITE":
		direction := "sendrecv"
		if strings.Contains(string(m), "a=sendonly") || strings.Contains(string(m), "a=inactive") {
			direction = "inactive"
		}
		law := PCMU
		if d != nil {
			d.held.Store(direction != "sendrecv")
			law = d.law
		} else {
			p.write(p.response(m, "180 Ringing", nil), from)
		}
		p.unacknowledged.Store(m.header("Call-ID"), true)
		p.accept(p.response(m, "200 OK", Describe(p.audio, law, direction, int(p.last.Add(1)))), from, t1)
	default:
		if d != nil && method == "BYE" {
			d.ended.Store(true)
		}
		p.write(p.response(m, "200 OK", nil), from)
	}
}

// accept repeats a 200 until it has its ACK (RFC 3261 13.3.1.4).
func (p *Phone) accept(response []byte, to netip.AddrPort, wait time.Duration) {
	id := message(response).header("Call-ID")
	if _, repeats := p.unacknowledged.Load(id); !repeats || wait >= requestTime {
		p.unacknowledged.Delete(id)
		return
	}
	p.write(response, to)
	time.AfterFunc(wait, func() { p.accept(response, to, 2*wait) })
}

func (p *Phone) response(to message, status string, sdp []byte) []byte {
	b := append(make([]byte, 0, 1024), "SIP/2.0 "+status+"\r\n"...)
	for line := range strings.Lines(string(to)) {
		switch name, _, _ := strings.Cut(line, ":"); name {
		case "To":
			if !strings.Contains(line, ";tag=") {
				line = strings.TrimSpace(line) + ";tag=load\r\n"
			}
			fallthrough
		case "Via", "Record-Route", "From", "Call-ID", "CSeq":
			b = append(b, line...)
		}
	}
	return p.finish(b, sdp)
}

// A message is SIP with each header on one line, under its usual name.
type message string

func (m message) header(name string) string {
	_, rest, _ := strings.Cut(string(m), "\r\n"+name+": ")
	value, _, _ := strings.Cut(rest, "\r\n")
	return value
}

// status is 0 for a request.
func (m message) status() int {
	rest, _ := strings.CutPrefix(string(m), "SIP/2.0 ")
	status, _ := strconv.Atoi(rest[:min(len(rest), 3)])
	return status
}
