package m3ua

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/internal/sctp"
	"github.com/tandemgw/tandem/internal/test/memnet"
)

// A peer is the far end of a link on SCTP, played by the test.
type peer struct {
	*testing.T
	link *Link
	conn sctp.Conn

	mu sync.Mutex
	// events are what the link has sent, as "stream:kind tag=value", and what it has told its user.
	sent, told []string
	log        bytes.Buffer
}

func (p *peer) note(events *[]string, event string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	*events = append(*events, event)
}

func withPeer(t *testing.T, cfg Config, body func(*peer)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		var network memnet.Network
		p, addrs := &peer{T: t}, []netip.AddrPort{addr}
		l, _ := network.ListenSCTP(addrs)
		cfg.Dial = func(ctx context.Context) (net.Conn, error) { return network.DialSCTP(ctx, nil, addrs) }
		cfg.Logger = slog.New(slog.NewTextHandler(&p.log, nil))
		cfg.Active = func(active bool) { p.note(&p.told, fmt.Sprint("active ", active)) }
		cfg.Receive = func(d Data) { p.note(&p.told, string(d.Payload)) }
		cfg.Reachable = func(pc PointCode, reachable bool) { p.note(&p.told, fmt.Sprint(pc, reachable)) }
		p.link = Start(cfg)
		defer p.link.Close()
		conn, _ := l.Accept()
		_ = l.Close()
		p.conn = conn.(sctp.Conn)
		go p.read()
		body(p)
	})
}

func (p *peer) read() {
	for {
		frame, stream, ppid, err := p.conn.ReadMessage()
		if err != nil {
			return
		}
		m, code := parse(frame)
		if code != 0 || ppid != sctp.PPIDM3UA {
			p.Errorf("got % x with PPID %d", frame, ppid)
		}
		event := fmt.Sprintf("%d:%04x", stream, uint16(m.kind))
		for _, param := range m.params {
			event += fmt.Sprintf(" %x=%x", param.tag, bytes.TrimLeft(param.value, "\x00"))
		}
		p.note(&p.sent, event)
	}
}

func (p *peer) send(k kind, params ...param) *peer {
	return p.write(message{k, params}.marshal(), sctp.PPIDM3UA)
}

func (p *peer) write(frame []byte, ppid uint32) *peer {
	_ = p.conn.WriteMessage(frame, 0, ppid)
	return p
}

func (p *peer) wait(d time.Duration) *peer {
	time.Sleep(d)
	return p
}

func (p *peer) want(sent, told string) {
	p.Helper()
	synctest.Wait()
	p.mu.Lock()
	defer p.mu.Unlock()
	if gotSent, gotTold := strings.Join(p.sent, ", "), strings.Join(p.told, ", "); gotSent != sent || gotTold != told {
		p.Errorf("sent %q and told %q\nwant %q and %q", gotSent, gotTold, sent, told)
	}
	p.sent, p.told = nil, nil
}

func (p *peer) activate() {
	p.send(kindASPUPAck).send(kindASPACAck)
	synctest.Wait()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sent, p.told = nil, nil
}

func (p *peer) logged(text string) {
	p.Helper()
	if synctest.Wait(); strings.Count(p.log.String(), text) != 1 {
		p.Errorf("want %q once in:\n%s", text, &p.log)
	}
}

var hello = Data{Payload: []byte("hello")}.param()

func TestASP(t *testing.T) {
	options := Options{RoutingContext: new(uint32(10)), NetworkAppearance: new(uint32(3)), ASPID: new(uint32(7)), TrafficMode: Override}
	withPeer(t, Config{Options: options, Remote: []PointCode{9}}, func(p *peer) {
		const aspup, aspac, daud = "0:0301 11=07", "0:0401 b=01 6=0a", "0:0203 200=03 6=0a 12=09"
		p.wait(tAck).want(aspup+", "+aspup, "")
		p.send(kindASPUPAck).want(aspac, "")
		p.send(kindDATA, hello).want("", "") // it has overtaken the ack
		p.send(kindASPACAck).want(daud, "active true, hello")

		for sls, stream := range map[uint8]int{1: 2, 8: 9, 9: 1} {
			_ = p.link.Send(Data{SLS: sls})
			p.want(fmt.Sprintf("%d:0101 200=03 6=0a 210=%02x", stream, sls), "")
		}
		p.send(kindDATA, hello, number(tagRoutingContext, 10)).want("", "hello")
		p.send(kindDATA, hello, number(tagRoutingContext, 11)).want("0:0000 c=19 6=0b", "")
		p.send(kindDATA, number(tagNetworkAppearance, 4), hello).want("0:0000 c=15 200=04", "")

		p.send(kindNTFY, number(tagStatus, statusAlternateASP)).wait(3*tAck).want("", "active false")
		p.send(kindNTFY, number(tagStatus, statusASPending)).want(aspac, "")
		p.send(kindASPACAck).want(daud, "active true")
		p.send(kindASPIAAck).wait(tAck).want(aspac, "active false")
		p.send(kindASPDNAck).wait(tAck).want(aspup, "")
	})
}

func TestAnsweringSide(t *testing.T) {
	options := Options{Role: RoleAnswer, RoutingContext: new(uint32(10)), TrafficMode: Loadshare}
	withPeer(t, Config{Options: options, Local: []PointCode{9}}, func(p *peer) {
		p.send(kindASPUP).want("0:0304", "")
		p.send(kindDATA, hello).want("0:0000 c=06", "")
		p.send(kindASPAC, number(tagTrafficMode, 1)).want("0:0000 c=05", "")
		p.send(kindASPAC, number(tagRoutingContext, 11)).want("0:0000 c=19 6=0b", "")
		p.send(kindASPAC, number(tagRoutingContext, 10), number(tagTrafficMode, 2)).want("0:0403 b=02 6=0a, 0:0001 d=010003 6=0a", "active true")
		p.send(kindASPAC).want("0:0403", "")
		p.send(kindDAUD, number(tagAffected, 9)).want("0:0202 12=09", "")
		p.send(kindDAUD, number(tagAffected, 1<<24|8)).want("0:0201 12=01000008, 0:0202 12=09", "")
		p.send(kindASPUP).want("0:0304, 0:0000 c=06", "active false")
		p.send(kindASPAC).send(kindASPIA).want("0:0403, 0:0001 d=010003, 0:0404", "active true, active false")
		p.send(kindASPDN).wait(upTimeout+tAck).want("0:0305", "")
		p.logged("did not come up")
	})
}

func TestDoubleExchange(t *testing.T) {
	withPeer(t, Config{Options: Options{Role: RoleBoth, RoutingContext: new(uint32(10))}}, func(p *peer) {
		p.send(kindASPUPAck).send(kindASPACAck).send(kindASPUP).want("0:0301, 0:0401 6=0a, 0:0304", "")
		p.send(kindASPAC, number(tagRoutingContext, 20)).want("0:0403 6=14, 0:0001 d=010003 6=14", "active true")
		_ = p.link.Send(Data{SLS: 1})
		p.send(kindDATA, number(tagRoutingContext, 10), hello).want("2:0101 6=14 210=01", "hello")
		p.send(kindASPIA).want("0:0404", "active false")
	})
}

func TestHeartbeatsFindADeadPeer(t *testing.T) {
	withPeer(t, Config{Options: Options{Heartbeat: time.Second}}, func(p *peer) {
		p.activate()
		p.wait(2*time.Second).want("0:0303, 0:0303", "")
		p.send(kindBEATAck).wait(2*time.Second).want("0:0303, 0:0303", "")
		p.wait(time.Second).want("", "active false")
		p.logged("does not answer heartbeats")
	})
}

func TestNetworkManagement(t *testing.T) {
	withPeer(t, Config{Remote: []PointCode{8, 15, 16}}, func(p *peer) {
		p.activate()
		p.send(kindDUNA, number(tagAffected, 99, 3<<24|9)).want("", "8 false, 15 false")
		p.send(kindDUNA, number(tagAffected, 8)).want("", "")
		p.send(kindDRST, number(tagAffected, 8)).want("", "8 true")
		p.wait(auditEvery).want("0:0203 12=0f", "")
		p.send(kindDAVA, number(tagAffected, 255<<24)).want("", "15 true")
		p.send(kindSCON, number(tagAffected, 8)).send(kindDUPU, number(tagAffected, 8), number(tagUserCause, 1<<16|13)).want("", "")
		p.logged("congested")
		p.logged("dpc=8 service=13 cause=1")
	})
}

func TestBadMessagesDoNotCostTheAssociation(t *testing.T) {
	withPeer(t, Config{}, func(p *peer) {
		p.activate()
		p.write([]byte{1}, sctp.PPIDM3UA).want("0:0000 c=07", "")
		p.write(unhex(t, "01000303 00000100"), sctp.PPIDM3UA).want("0:0000 c=07", "")
		p.write(unhex(t, "01000303 00000008"), sctp.PPIDBICC).want("", "")
		p.send(kindDUNA).send(kindNTFY).want("0:0000 c=16, 0:0000 c=16", "")
		p.send(kindDUNA, param{tagAffected, []byte{1, 2, 3}}).want("0:0000 c=12", "")
		p.send(kindDATA, param{tagDraftProtocolData, hello.value}).send(kindDATA, param{tagDraftProtocolData, hello.value}).want("0:0000 c=16, 0:0000 c=16", "")
		p.send(kindERR, number(tagErrorCode, 0x0d)).send(kindDATA, hello).want("", "hello")
		p.logged("under tag 0002")
		p.logged("refused by management blocking")
		if p.link.Dropped() != 8 {
			p.Errorf("%d were dropped", p.link.Dropped())
		}
	})
}
