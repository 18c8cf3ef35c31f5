package settings

import (
	"net/netip"

	"github.com/tandemgw/tandem/bicc/m3ua"
)

// A Transport is how a trunk's signalling reaches its exchange. Exactly one of Connect and Listen is set.
type Transport struct {
	Connect  string
	Listen   netip.AddrPort
	Allow    []netip.Prefix
	OPC, DPC m3ua.PointCode
}

func (s *Settings) readTransport(t *table, _ string) Transport {
	const maxPointCode = 1<<24 - 1
	tr := Transport{
		Connect: optional(t, "connect", `"192.0.2.3:2905"`, "", hostAndPort),
		Listen:  optional(t, "listen", `"192.0.2.1:2905"`, netip.AddrPort{}, listenAddress),
		Allow:   list(t, "allow", `["192.0.2.3"]`, network),
		OPC:     m3ua.PointCode(required(t, "opc", "100", between(0, maxPointCode))),
		DPC:     m3ua.PointCode(required(t, "dpc", "200", between(0, maxPointCode))),
	}
	if tr.OPC == tr.DPC && t.has("opc") {
		t.fault("dpc", "opc and dpc are the same; write our point code as opc and the exchange's as dpc")
	}
	if optional(t, "transport", `"tcp"`, "", oneOf("tcp")); !t.has("transport") {
		t.fault("transport", `the default transport, SCTP, is not supported; add transport = "tcp"`)
	}
	if t.has("connect") == t.has("listen") {
		t.fault("listen", `a trunk either connects or listens; write one of connect = "192.0.2.3:2905" and listen = "192.0.2.1:2905"`)
	}
	if addr := tr.Listen.Addr(); tr.Allow == nil && addr.IsLoopback() {
		tr.Allow = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}
	} else if addr.IsValid() && !t.has("allow") {
		t.fault("listen", `anyone could connect to this trunk; add, for example, allow = ["192.0.2.3"]`)
	}
	return tr
}
