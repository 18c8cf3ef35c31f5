package hep

import (
	"bytes"
	"encoding/binary"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/test/memnet"
	"github.com/tandemgw/tandem/internal/trace"
)

var collector = netip.MustParseAddrPort("127.0.0.9:9060")

func chunksOf(t *testing.T, packet []byte) map[uint32]string {
	if string(packet[:4]) != "HEP3" || int(binary.BigEndian.Uint16(packet[4:])) != len(packet) {
		t.Fatalf("the header of %q is wrong", packet)
	}
	chunks := map[uint32]string{}
	for rest := packet[6:]; len(rest) > 0; rest = rest[binary.BigEndian.Uint16(rest[4:]):] {
		chunks[binary.BigEndian.Uint32(rest)] = string(rest[6:binary.BigEndian.Uint16(rest[4:])])
	}
	return chunks
}

func TestAMessageWaitsForItsCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var network memnet.Network
		conn, _ := network.ListenPacket(collector)
		e := Start(settings.Trace{HEP: settings.Address{IP: collector.Addr(), Port: collector.Port()}, HEPID: 7, HEPPassword: "key"}, &network, slog.Default())
		defer e.Close()
		archive, cic := trace.NewArchive(1<<20), trace.Circuit("raw", 0, 0, 1)
		archive.Export = e.Add
		iam := trace.Record{Time: time.Now(), Protocol: trace.BICC, Remote: netip.MustParseAddrPort("[::1]:2905"), Data: []byte{1, 0, 0, 0, 1}}
		archive.Keep(iam, trace.Place{Key: cic, Opens: true})
		time.Sleep(claimDelay / 2)
		archive.NewLeg("CALL").Claim(cic)

		buffer := make([]byte, 1500)
		n, _, _ := conn.ReadFrom(buffer)
		got := chunksOf(t, buffer[:n])
		for kind, want := range map[uint32]string{1: "\x0a", 5: string(netip.IPv6Loopback().AsSlice()), 7: "\x0b\x59", 11: "\x09", 12: "\x00\x00\x00\x07", 14: "key", 17: "CALL"} {
			if got[kind] != want {
				t.Errorf("chunk %d is %q, want %q", kind, got[kind], want)
			}
		}
		if d, ok := m3ua.ParseData([]byte(got[15])); !ok || d.Service != m3ua.ServiceBICC || !bytes.Equal(d.Payload, iam.Data) {
			t.Errorf("the payload is %x", got[15])
		}
	})
}

func TestAFloodIsDroppedAndLogged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		e := Start(settings.Trace{HEP: settings.Address{IP: collector.Addr(), Port: collector.Port()}}, &memnet.Network{}, slog.New(slog.NewTextHandler(&log, nil)))
		archive, began := trace.NewArchive(1<<20), time.Now()
		archive.Export = e.Add
		for range 1000 {
			archive.Keep(trace.Record{Protocol: trace.SIP, Data: make([]byte, 20_000)}, trace.Place{})
		}
		if held := e.size.Load(); time.Since(began) != 0 || held > queueSize {
			t.Errorf("the flood took %v, and the queue holds %d bytes", time.Since(began), held)
		}
		if e.Close(); strings.Count(log.String(), errBehind.Error()) != 1 || e.size.Load() != 0 {
			t.Errorf("%d bytes are left, and the log is %q", e.size.Load(), log.String())
		}
	})
}
