package m3ua

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/internal/test/memnet"
)

var addr = netip.MustParseAddrPort("127.0.0.1:2905")

func unhex(t *testing.T, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(regexp.MustCompile(`#.*|\s`).ReplaceAllString(text, ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestVector(t *testing.T) {
	text, err := os.ReadFile("../../../bicc/testdata/m3ua-data.hex")
	if err != nil {
		t.Fatal(err)
	}
	frame := unhex(t, string(text))
	d, ok := ParseData(frame)
	if !ok || d.OPC != 200 || d.DPC != 100 || d.Service != ServiceBICC || d.Network != NetworkNational || d.SLS != 2 || len(d.Payload) != 152 {
		t.Errorf("read %+v, %v", d, ok)
	}
	if out := (message{kindDATA, []param{{tagRoutingContext, []byte{0, 0, 0, 1}}, d.param()}}).marshal(); string(out) != string(frame) {
		t.Errorf("came back as % x", out)
	}
}

func start(cfg Config) (*Link, chan Data) {
	received := make(chan Data, 1)
	cfg.Active, cfg.Receive, cfg.Logger = func(bool) {}, func(d Data) { received <- d }, slog.New(slog.DiscardHandler)
	return Start(cfg), received
}

func listen(network *memnet.Network, allow string) (*Link, chan Data) {
	l, _ := network.Listen(addr)
	return start(Config{Listener: l, Allow: []netip.Prefix{netip.MustParsePrefix(allow)}})
}

func TestASPConnectsAndReconnects(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var network memnet.Network
		asp, _ := start(Config{Dial: func(ctx context.Context) (net.Conn, error) { return network.Dial(ctx, addr.String()) }})
		defer asp.Close()
		for range 2 {
			time.Sleep(time.Minute)
			if err := asp.Send(Data{}); !errors.Is(err, ErrInactive) {
				t.Fatalf("with no peer Send gave %v", err)
			}
			peer, received := listen(&network, "127.0.0.0/8")
			time.Sleep(2*time.Second + time.Millisecond)
			if err := asp.Send(Data{Payload: []byte("odd")}); err != nil || string((<-received).Payload) != "odd" {
				t.Fatalf("data did not arrive: %v", err)
			}
			peer.Close()
		}
	})
}

func TestStrangerIsShutOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var network memnet.Network
		link, _ := listen(&network, "192.0.2.0/24")
		defer link.Close()
		conn, _ := network.Dial(t.Context(), addr.String())
		if _, err := readFrame(conn); !errors.Is(err, io.EOF) || link.Dropped() != 1 {
			t.Errorf("got %v with %d dropped", err, link.Dropped())
		}
	})
}

func TestBadMessagesGetTheirError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var network memnet.Network
		link, _ := listen(&network, "127.0.0.0/8")
		defer link.Close()
		conn, _ := network.Dial(t.Context(), addr.String())
		const refusal = "01000000 00000010 000c0008 000000"
		for _, tc := range []struct{ name, send, want string }{
			{"version", "02000301 00000008", refusal + "01"},
			{"class", "01000901 00000008", refusal + "03"},
			{"type", "01000309 00000008", refusal + "04"},
			{"ASPAC while down", "01000401 00000008", refusal + "06"},
			{"DATA while down", "01000101 00000018 02100010" + strings.Repeat("00", 12), refusal + "06"},
			{"overrun", "01000301 0000000c 00040010", refusal + "12"},
			{"no protocol data", "01000101 00000008", refusal + "16"},
			{"bad ERR, then BEAT", "02000000 00000008 01000303 00000010 00090005 ab000000", "01000306 00000010 00090005 ab000000"},
			{"still usable", "01000301 00000008", "01000304 00000008"},
			{"lost framing", "47455420 2f204854", refusal + "07"},
		} {
			_, _ = conn.Write(unhex(t, tc.send))
			if got, err := readFrame(conn); string(got) != string(unhex(t, tc.want)) {
				t.Errorf("%s: got % x, %v", tc.name, got, err)
			}
		}
	})
}

func TestLongestMessage(t *testing.T) {
	for size, good := range map[int]bool{16 << 10: true, 16<<10 + 4: false} {
		frame := message{kindDATA, []param{{tagProtocolData, make([]byte, size-headerSize-tagSize)}}}.marshal()
		_, err := readFrame(bytes.NewReader(frame))
		if _, code := parse(frame); (err == nil) != good || (code != errProtocol) != good {
			t.Errorf("%d octets gave %v on TCP, and %v on SCTP", size, err, code)
		}
	}
}

func TestAFifthConnectionIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var network memnet.Network
		link, _ := listen(&network, "127.0.0.0/8")
		defer link.Close()
		for n := range 5 {
			conn, _ := network.Dial(t.Context(), addr.String())
			defer conn.Close()
			if synctest.Wait(); link.Dropped() != uint64(n/4) {
				t.Errorf("%d of %d were refused", link.Dropped(), n+1)
			}
		}
	})
}
