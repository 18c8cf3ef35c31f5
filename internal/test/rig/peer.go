package rig

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/internal/netaddr"
)

// SDP returns a description with those payload types and further lines.
func SDP(formats string, lines ...string) string {
	return "v=0\r\no=- 1 1 IN IP4 127.0.0.2\r\ns=-\r\nc=IN IP4 127.0.0.2\r\nt=0 0\r\nm=audio 4000 RTP/AVP " + formats + "\r\n" +
		strings.Join(append(lines, ""), "\r\n")
}

// A Peer is a scripted far end. It reads and writes plain text, and so shares no SIP code with the product.
type Peer struct {
	rig  *Rig
	Addr netip.AddrPort
	// Server is where its SIP goes.
	Server netip.AddrPort
	conn   net.PacketConn

	mu     sync.Mutex
	seen   map[string]*Message
	unread []*Message
	wake   chan struct{}
}

// A Message is one datagram that a peer has received.
type Message struct {
	rig   *Rig
	Text  string
	Start string
	Body  string
	peer  *Peer
	times []time.Time
}

// Times returns when the message came, and when each repeat did.
func (m *Message) Times() []time.Time {
	m.peer.mu.Lock()
	defer m.peer.mu.Unlock()
	return slices.Clone(m.times)
}

// NewPeer opens a socket for a script.
func (r *Rig) NewPeer(addr netip.AddrPort) *Peer {
	p := &Peer{rig: r, Addr: addr, Server: SIPAddr, conn: Must(r.Net.ListenPacket(addr)), seen: map[string]*Message{}, wake: make(chan struct{}, 1)}
	r.closers = append(r.closers, func() { _ = p.conn.Close() })
	go netaddr.ReadDatagrams(p.conn, func(_ netip.AddrPort, datagram []byte) {
		p.mu.Lock()
		defer p.mu.Unlock()
		m := p.seen[string(datagram)]
		if m == nil {
			m = &Message{rig: r, peer: p, Text: string(datagram)}
			m.Start, _, _ = strings.Cut(m.Text, "\r\n")
			_, m.Body, _ = strings.Cut(m.Text, "\r\n\r\n")
			p.seen[m.Text], p.unread = m, append(p.unread, m)
		}
		m.times = append(m.times, time.Now())
		select {
		case p.wake <- struct{}{}:
		default:
		}
	})
	return p
}

// Headers returns the values of a header.
func (m *Message) Headers(name string) (values []string) {
	head, _, _ := strings.Cut(m.Text, "\r\n\r\n")
	for line := range strings.SplitSeq(head, "\r\n") {
		if value, ok := strings.CutPrefix(line, name+":"); ok {
			values = append(values, strings.TrimSpace(value))
		}
	}
	return values
}

// Header returns those values as one list.
func (m *Message) Header(name string) string { return strings.Join(m.Headers(name), ", ") }

// Has fails the test unless the message holds each text. One that starts with ! must be absent.
func (m *Message) Has(texts ...string) *Message {
	m.rig.Helper()
	for _, text := range texts {
		if bare, absent := strings.CutPrefix(text, "!"); strings.Contains(m.Text, bare) == absent {
			m.rig.Fatalf("want %q in:\n%s", text, m.Text)
		}
	}
	return m
}

// Is reports whether the message is a request with that method, or a response with that status.
func (m *Message) Is(kind string) bool {
	return strings.HasPrefix(strings.TrimPrefix(m.Start, "SIP/2.0 "), kind)
}

// Write sends a datagram, and lets the product deal with it.
func (p *Peer) Write(to netip.AddrPort, text string) {
	_, _ = p.conn.WriteTo([]byte(text), net.UDPAddrFromAddrPort(to))
	synctest.Wait()
}

// Take returns the first unread message that matches, or nil if none comes in that time.
func (p *Peer) Take(within time.Duration, match func(*Message) bool) *Message {
	for deadline := time.After(within); ; {
		synctest.Wait()
		p.mu.Lock()
		var m *Message
		if i := slices.IndexFunc(p.unread, match); i >= 0 {
			m = p.unread[i]
			p.unread = slices.Delete(p.unread, i, i+1)
		}
		p.mu.Unlock()
		if m != nil {
			return m
		}
		select {
		case <-p.wake:
		case <-deadline:
			return nil
		}
	}
}

func (p *Peer) want(kind string, match func(*Message) bool) *Message {
	p.rig.Helper()
	m := p.Take(time.Hour, func(m *Message) bool { return m.Is(kind) && match(m) })
	if m == nil {
		var starts []string
		for _, m := range p.unread {
			starts = append(starts, m.Start)
		}
		p.rig.Fatalf("%s got no %s, but %q", p.Addr, kind, starts)
	}
	return m
}

// Want waits for a message of that kind, in any dialog.
func (p *Peer) Want(kind string) *Message {
	p.rig.Helper()
	return p.want(kind, func(*Message) bool { return true })
}

// Never fails the test if a message of that kind has come, or comes within that time.
func (p *Peer) Never(kind string, within time.Duration) {
	p.rig.Helper()
	if m := p.Take(within, func(m *Message) bool { return m.Is(kind) }); m != nil {
		p.rig.Fatalf("%s was not to get:\n%s", p.Addr, m.Text)
	}
}

// A Dialog is a peer's side of a SIP call. Its fields are header values.
type Dialog struct {
	*Peer
	CallID, Local, Remote, Target string
	Seq                           int
	// Request is the one that opened a dialog which the peer did not start.
	Request *Message

	inviteSeq int
	inviteVia string
}

var lastToken atomic.Int64

func token() string { return fmt.Sprint("t", lastToken.Add(1)) }

// To starts a dialog with a number or a URI, and sends nothing.
func (p *Peer) To(target string) *Dialog {
	if !strings.Contains(target, ":") {
		target = fmt.Sprintf("sip:%s@%s", target, p.Server)
	}
	return &Dialog{Peer: p, CallID: token(), Local: `"Ann" <sip:2025550177@example.net>;tag=` + token(), Remote: "<" + target + ">", Target: target}
}

// Call sends an INVITE.
func (p *Peer) Call(target, body string, headers ...string) *Dialog {
	return p.To(target).Send("INVITE", body, headers...)
}

// Called waits for a request, such as an INVITE, that opens a dialog.
func (p *Peer) Called(method string) *Dialog {
	p.rig.Helper()
	m := p.want(method, func(m *Message) bool { return !strings.Contains(m.Header("To"), "tag=") })
	return (&Dialog{Peer: p, CallID: m.Header("Call-ID"), Remote: m.Header("From"), Target: uriIn(m.Header("Contact")), Request: m}).Fork()
}

// Fork returns another branch of a call that came to the peer.
func (d *Dialog) Fork() *Dialog {
	fork := *d
	fork.Local = d.Request.Header("To") + ";tag=" + token()
	return &fork
}

// Tag returns the tag in a From or a To.
func Tag(header string) string {
	_, tag, _ := strings.Cut(header, ";tag=")
	return tag
}

func uriIn(contact string) string {
	_, uri, _ := strings.Cut(contact, "<")
	uri, _, _ = strings.Cut(uri, ">")
	return uri
}

// Send sends a request. A header replaces the default one of its name.
func (d *Dialog) Send(method, body string, headers ...string) *Dialog {
	via, seq := fmt.Sprintf("SIP/2.0/UDP %s;branch=z9hG4bK%s", d.Addr, token()), d.inviteSeq
	switch method {
	case "ACK":
	case "CANCEL":
		via = d.inviteVia
	default:
		d.Seq++
		if seq = d.Seq; method == "INVITE" {
			d.inviteSeq, d.inviteVia = seq, via
		}
	}
	d.write(method+" "+d.Target+" SIP/2.0", body, headers,
		"Via: "+via, "Max-Forwards: 70", "From: "+d.Local, "To: "+d.Remote, fmt.Sprintf("CSeq: %d %s", seq, method))
	return d
}

// Reply answers a request.
func (d *Dialog) Reply(to *Message, status int, body string, headers ...string) {
	local := to.Header("To")
	if Tag(local) == "" {
		local = d.Local
	}
	d.write(fmt.Sprintf("SIP/2.0 %d Test", status), body, headers, "Via: "+to.Header("Via"), "From: "+to.Header("From"), "To: "+local, "CSeq: "+to.Header("CSeq"))
}

// Respond answers the request that opened the dialog.
func (d *Dialog) Respond(status int, body string, headers ...string) {
	d.Reply(d.Request, status, body, headers...)
}

func (d *Dialog) write(start, body string, headers []string, defaults ...string) {
	defaults = append(defaults, "Call-ID: "+d.CallID, fmt.Sprintf("Contact: <sip:peer@%s>", d.Addr), fmt.Sprint("Content-Length: ", len(body)))
	if body != "" {
		defaults = append(defaults, "Content-Type: application/sdp")
	}
	defaults = slices.DeleteFunc(defaults, func(line string) bool {
		name, _, _ := strings.Cut(line, ":")
		return slices.ContainsFunc(headers, func(h string) bool { return strings.HasPrefix(h, name+":") })
	})
	lines := slices.DeleteFunc(slices.Concat([]string{start}, defaults, headers), func(h string) bool { return strings.HasSuffix(h, ":") })
	d.Write(d.Server, strings.Join(lines, "\r\n")+"\r\n\r\n"+body)
}

// Want waits for a request in the dialog, or for a response to the latest request
// of a method: "BYE", "180" (to the INVITE) or "200 PRACK". It acknowledges a failure.
func (d *Dialog) Want(kind string) *Message {
	d.rig.Helper()
	kind, method, _ := strings.Cut(kind, " ")
	isResponse := kind[0] <= '9'
	m := d.want(kind, func(m *Message) bool {
		if !isResponse {
			tag := Tag(m.Header("To"))
			return m.Header("Call-ID") == d.CallID && (tag == "" || tag == Tag(d.Local))
		}
		return m.Header("Call-ID") == d.CallID && strings.HasSuffix(m.Header("CSeq"), " "+cmp.Or(method, "INVITE"))
	})
	switch {
	case !isResponse || method != "":
	case kind >= "300":
		d.write("ACK "+d.Target+" SIP/2.0", "", nil, "Via: "+m.Header("Via"), "From: "+d.Local, "To: "+m.Header("To"), fmt.Sprintf("CSeq: %d ACK", d.inviteSeq))
	case kind > "100":
		d.Remote, d.Target = m.Header("To"), uriIn(m.Header("Contact"))
	}
	return m
}

// OK waits for a request and answers it with 200.
func (d *Dialog) OK(method string) *Message {
	d.rig.Helper()
	m := d.Want(method)
	d.Reply(m, 200, "")
	return m
}

// Ask sends a request, and waits for that status.
func (d *Dialog) Ask(method, status, body string, headers ...string) *Message {
	d.rig.Helper()
	if d.Send(method, body, headers...); method == "INVITE" {
		return d.Want(status)
	}
	return d.Want(status + " " + method)
}

// Bye hangs up.
func (d *Dialog) Bye() {
	d.rig.Helper()
	d.Ask("BYE", "200", "")
}

// Answered returns a call from the proxy that line 1 has answered.
func (r *Rig) Answered(headers ...string) *Dialog {
	r.Helper()
	d := r.Proxy.Call(Line1, SDP("0"), headers...)
	r.MTA.Line(1).Lift()
	d.Want("200")
	return d.Send("ACK", "")
}
