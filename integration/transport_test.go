package integration

import (
	"bufio"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/netip"
	"net/textproto"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gobwas/ws"
	"github.com/gobwas/ws/wsutil"

	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/test/lack"
)

// certify gives the lab a certificate for loopback, which it also trusts.
func certify(t *testing.T, l *lab.Lab) *tls.Config {
	t.Helper()
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	for name, block := range map[string]*pem.Block{"cert.pem": {Type: "CERTIFICATE", Bytes: der}, "key.pem": {Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))}} {
		check(t, os.WriteFile(filepath.Join(l.Dir, name), pem.EncodeToMemory(block), 0o600))
	}
	l.Set("[sip]", `certificate = "cert.pem"`, `key = "key.pem"`, `authority = "cert.pem"`)
	roots := x509.NewCertPool()
	roots.AddCert(must(x509.ParseCertificate(der)))
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}, RootCAs: roots, ServerName: "127.0.0.1"}
}

// A wire is a SIP peer on one connection, in plain text.
type wire struct {
	t   *testing.T
	in  *textproto.Reader
	out io.Writer
}

type frames struct {
	net.Conn
	side   ws.State
	unread []byte
}

func (f *frames) Write(p []byte) (int, error) {
	return len(p), wsutil.WriteMessage(f.Conn, f.side, ws.OpText, p)
}

func (f *frames) Read(p []byte) (n int, err error) {
	if len(f.unread) == 0 {
		f.unread, _, err = wsutil.ReadData(f.Conn, f.side)
	}
	n = copy(p, f.unread)
	f.unread = f.unread[n:]
	return n, err
}

func newWire(t *testing.T, conn net.Conn) wire {
	t.Helper()
	t.Cleanup(func() { _ = conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return wire{t, textproto.NewReader(bufio.NewReaderSize(conn, 1<<16)), conn}
}

// want skips messages until one starts with that text.
func (w wire) want(start string) textproto.MIMEHeader {
	w.t.Helper()
	for {
		line, err := w.in.ReadLine()
		if err != nil {
			w.t.Fatalf("waiting for %s: %v", start, err)
		}
		header := must(w.in.ReadMIMEHeader())
		must(w.in.R.Discard(must(strconv.Atoi(header.Get("Content-Length")))))
		if strings.HasPrefix(line, start) {
			return header
		}
	}
}

func (w wire) send(body string, lines ...string) {
	must(fmt.Fprintf(w.out, "%s\r\nContent-Type: application/sdp\r\nContent-Length: %d\r\n\r\n%s", strings.Join(lines, "\r\n"), len(body), body))
}

func (w wire) ok(to textproto.MIMEHeader, body string, extra ...string) {
	lines := []string{"SIP/2.0 200 OK"}
	if !strings.Contains(to.Get("To"), "tag=") {
		to.Set("To", to.Get("To")+";tag=peer")
	}
	for _, name := range []string{"Via", "From", "To", "Call-ID", "CSeq"} {
		lines = append(lines, name+": "+to.Get(name))
	}
	w.send(body, append(lines, extra...)...)
}

func audioAt(addr netip.Addr) string {
	return fmt.Sprintf("v=0\r\nc=IN IP4 %s\r\nm=audio 9 RTP/AVP 0\r\n", addr)
}

// callsIn has a peer call a line, which hangs up. The BYE must come down the same connection.
func callsIn(t *testing.T, l *lab.Lab, w wire, via, contact string, extra ...string) {
	t.Helper()
	dialog := []string{"From: <sip:ann@example.net>;tag=ann", "Call-ID: " + rand.Text(), "Contact: <" + contact + ">"}
	w.send(audioAt(lab.Loopback), append(append([]string{
		"INVITE sip:5550100@example.net SIP/2.0", "Via: SIP/2.0/" + via + ";rport;branch=z9hG4bK" + rand.Text(), "To: <sip:5550100@example.net>", "CSeq: 1 INVITE",
	}, dialog...), extra...)...)
	w.want("SIP/2.0 180")
	l.Lines[0].Lift()
	ok := w.want("SIP/2.0 200")
	w.send("", append([]string{
		"ACK " + strings.Trim(ok.Get("Contact"), "<>") + " SIP/2.0", "Via: SIP/2.0/" + via + ";branch=z9hG4bK" + rand.Text(), "To: " + ok.Get("To"), "CSeq: 1 ACK",
	}, dialog...)...)
	l.Lines[0].Line.HangUp()
	w.ok(w.want("BYE "), "")
	check(t, l.AwaitIdle(t.Context()))
}

func TestStreamTransports(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"tcp", "tls", "ws", "wss"} {
		t.Run(transport, func(t *testing.T) {
			l := newLab(t)
			config, listen := certify(t, l), l.SIP
			secure, framed := transport == "tls" || transport == "wss", transport[0] == 'w'
			if transport != "tcp" {
				listen = lab.FreePort()
				l.Set("[sip]", fmt.Sprintf("%s = %q", transport, listen))
			}
			proxyURI := fmt.Sprintf("sip:%s;transport=%s", l.Proxy, transport)
			l.Settings = strings.Replace(l.Settings, l.Proxy.String(), proxyURI, 1)
			proxy := must(net.Listen("tcp", l.Proxy.String()))
			defer proxy.Close()
			serve(t, l)

			conn := must(net.Dial("tcp", listen.String()))
			if secure {
				conn = tls.Client(conn, config)
			}
			if framed {
				_, _, err := ws.Dialer{Protocols: []string{"sip"}}.Upgrade(conn, &url.URL{Scheme: "ws", Host: listen.String(), Path: "/"})
				check(t, err)
				conn = &frames{Conn: conn, side: ws.StateClientSide}
			}
			callsIn(t, l, newWire(t, conn), strings.ToUpper(transport)+" abc.invalid", "sip:ann@abc.invalid;transport="+transport)

			check(t, l.Lines[0].Dial(t.Context(), "2025550177"))
			if conn = must(proxy.Accept()); secure {
				conn = tls.Server(conn, config)
			}
			if framed {
				must(ws.Upgrader{Protocol: func([]byte) bool { return true }}.Upgrade(conn))
				conn = &frames{Conn: conn, side: ws.StateServerSide}
			}
			w := newWire(t, conn)
			invite := w.want("INVITE ")
			if want := fmt.Sprintf("@%s;transport=%s>", listen, transport); !strings.HasSuffix(invite.Get("Contact"), want) {
				t.Errorf("the Contact is %s", invite.Get("Contact"))
			}
			w.ok(invite, audioAt(lab.Loopback), "Contact: <"+proxyURI+">")
			w.want("ACK ")
			l.Lines[0].Line.HangUp()
			w.ok(w.want("BYE "), "")
		})
	}
}

func TestConnectionThatClosesWhileItRings(t *testing.T) {
	t.Parallel()
	l := serve(t, newLab(t))
	listener := must(net.Listen("tcp", l.Proxy.String()))
	defer listener.Close()
	conn := must(net.Dial("tcp", l.SIP.String()))
	w := newWire(t, conn)
	w.send(audioAt(lab.Loopback), "INVITE sip:5550100@example.net SIP/2.0", "Via: SIP/2.0/TCP "+l.Proxy.String()+";branch=z9hG4bK1", "CSeq: 1 INVITE",
		"To: <sip:5550100@example.net>", "From: <sip:ann@example.net>;tag=1", "Call-ID: 1", "Contact: <sip:"+l.Proxy.String()+";transport=tcp>")
	w.want("SIP/2.0 180")
	check(t, conn.(*net.TCPConn).CloseWrite())
	must(io.ReadAll(conn)) // tandem has closed its end too
	l.Lines[0].Lift()
	newWire(t, must(listener.Accept())).want("SIP/2.0 200")
}

func TestIPv6(t *testing.T) {
	t.Parallel()
	lack.SkipWithoutIPv6(t)
	l := newLab(t)
	proxy, ours := netip.AddrPortFrom(netip.IPv6Loopback(), l.Proxy.Port()), netip.AddrPortFrom(netip.IPv6Loopback(), l.SIP.Port())
	l.Settings = strings.NewReplacer(l.SIP.String(), ours.String(), l.Proxy.String(), proxy.String(), "127.0.0.0/8", "::1").Replace(l.Settings)
	l.SIP = ours
	serve(t, l)
	w := newWire(t, must(net.DialUDP("udp", net.UDPAddrFromAddrPort(proxy), net.UDPAddrFromAddrPort(ours))))
	callsIn(t, l, w, "UDP "+proxy.String(), "sip:ann@"+proxy.String())

	check(t, l.Lines[0].Dial(t.Context(), "2025550177"))
	invite := w.want("INVITE sip:2025550177@" + proxy.String())
	if !strings.HasPrefix(invite.Get("Via"), "SIP/2.0/UDP "+ours.String()) || invite.Get("Contact") != "<sip:5550100@"+ours.String()+">" {
		t.Errorf("got %v", invite)
	}
	w.ok(invite, audioAt(lab.Loopback), "Contact: <sip:"+proxy.String()+">")
	w.want("ACK ")
	l.Lines[0].Line.HangUp()
	w.ok(w.want("BYE "), "")
}

func TestMessagesOver1300Bytes(t *testing.T) {
	t.Parallel()
	l := serve(t, newLab(t))
	udp := newWire(t, must(net.DialUDP("udp", net.UDPAddrFromAddrPort(l.Proxy), net.UDPAddrFromAddrPort(l.SIP))))
	route := fmt.Sprintf("Record-Route: <sip:%s;lr;state=%s>", l.Proxy, strings.Repeat("x", 1500))
	// Nothing listens on TCP, so the BYE too has to come over UDP.
	callsIn(t, l, udp, "UDP "+l.Proxy.String(), "sip:ann@example.net", route)

	listener := must(net.Listen("tcp", l.Proxy.String()))
	defer listener.Close()
	check(t, l.Lines[0].Dial(t.Context(), "2025550177"))
	udp.ok(udp.want("INVITE "), audioAt(lab.Loopback), route, "Contact: <sip:bob@example.net>")
	udp.want("ACK ")
	l.Lines[0].Line.HangUp()
	tcp := newWire(t, must(listener.Accept()))
	bye := tcp.want("BYE ")
	if tcp.ok(bye, ""); !strings.HasPrefix(bye.Get("Via"), "SIP/2.0/TCP ") {
		t.Errorf("the Via is %s", bye.Get("Via"))
	}
}
