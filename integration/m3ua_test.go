//go:build interop

package integration

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/test/memnet"
	"github.com/tandemgw/tandem/internal/trace"
)

func TestInteropTsharkReadsAllOfM3UA(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	var messages [][]byte
	synctest.Test(t, func(*testing.T) {
		var network memnet.Network
		var conn net.Conn
		addr := netip.MustParseAddrPort("127.0.0.1:2905")
		cfg := m3ua.Config{
			Options: m3ua.Options{
				RoutingContext: new(uint32(10)), NetworkAppearance: new(uint32(3)), ASPID: new(uint32(7)), TrafficMode: m3ua.Loadshare, Heartbeat: time.Second,
			},
			Local: []m3ua.PointCode{200}, Remote: []m3ua.PointCode{200, 201},
			Active: func(bool) {}, Receive: func(m3ua.Data) {}, Logger: slog.New(slog.DiscardHandler),
			Trace: func(_ net.Conn, sent bool, frame []byte) {
				mu.Lock()
				defer mu.Unlock()
				if sent {
					messages = append(messages, slices.Clone(frame))
				}
			},
		}
		answering := cfg
		answering.Listener, answering.Allow = must(network.Listen(addr)), []netip.Prefix{netip.PrefixFrom(addr.Addr(), 32)}
		defer m3ua.Start(answering).Close()
		cfg.Dial = func(ctx context.Context) (_ net.Conn, err error) {
			conn, err = network.Dial(ctx, addr.String())
			return conn, err
		}
		asp := m3ua.Start(cfg)
		defer asp.Close()
		time.Sleep(3 * time.Second)
		synctest.Wait()
		const rsc = "\x01\x00\x00\x00\x12"
		_ = asp.Send(m3ua.Data{OPC: 100, DPC: 200, Service: m3ua.ServiceBICC, Payload: []byte(rsc)})
		synctest.Wait()
		// An ASPAC for another context, an ASPIA and an ASPDN.
		must(conn.Write([]byte("\x01\x00\x04\x01\x00\x00\x00\x10\x00\x06\x00\x08\x00\x00\x00\x0b" + "\x01\x00\x04\x02\x00\x00\x00\x08" + "\x01\x00\x03\x02\x00\x00\x00\x08")))
		synctest.Wait()
	})
	for _, fault := range faults(t, trace.M3UA, messages) {
		t.Error("tshark: ", fault)
	}
	fields := "message_class message_type routing_context network_appearance asp_identifier traffic_mode_type affected_point_code_pc error_code status_info"
	rows := dissect(t, messages, envelopes[trace.M3UA], strings.Fields("-e m3ua."+strings.ReplaceAll(fields, " ", " -e m3ua."))...)
	slices.Sort(rows)
	want := []string{
		"0|0|11|||||25|", "0|1|10||||||3", "1|1|10|3|||||", // ERR, NTFY, DATA
		"2|1|10|3|||201||", "2|2|10|3|||200||", "2|3|10|3|||200||", "2|3|10|3|||201||", // DUNA, DAVA, DAUD
		"3|1|||7||||", "3|3|||||||", "3|4|||||||", "3|5|||||||", "3|6|||||||", // ASPUP, BEAT and the three acks
		"4|1|10|||2|||", "4|3|10|||2|||", "4|4|||||||", // ASPAC and the two acks
	}
	if rows = slices.Compact(rows); !slices.Equal(rows, want) {
		t.Errorf("tshark read %q\nwant %q", rows, want)
	}
}
