package settings

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/bicc/m3ua"
)

const linked = `[media]
address = "127.0.0.1"
[[link]]
name = "a"
connect = ["192.0.2.3:2905", "stp.example.net:2905"]
local = ["192.0.2.1:2906", "198.51.100.1:2906"]
routing_context = 0
traffic_mode = "loadshare"
network = "international"
[[link]]
name = "b"
listen = "192.0.2.1:2905"
allow = ["192.0.2.4:2905"]
[[trunk]]
name = "routed"
links = ["a", "b"]
opc = "2-100-5"
dpc = "7.255.7"
cics = "1-30"
[[trunk]]
name = "direct"
protocol = "bicc"
listen = "127.0.0.1:2905"
cics = "1-30"
`

func TestLinks(t *testing.T) {
	s, err := load(t, linked, "")
	if err != nil {
		t.Fatal(err)
	}
	a, b, direct := s.Links[0], s.Links[1], s.Links[2]
	if a.TCP || a.Raw || *a.RoutingContext != 0 || a.TrafficMode != m3ua.Loadshare || a.Network != m3ua.NetworkInternational ||
		a.Connect[1].Host != "stp.example.net" || fmt.Sprint(a.Local) != "[192.0.2.1:2906 198.51.100.1:2906]" {
		t.Errorf("read %+v", a)
	}
	if b.RoutingContext != nil || b.Network != m3ua.NetworkNational || b.Heartbeat != defaultHeartbeat || direct.Name != "direct" || !direct.Raw {
		t.Errorf("read %+v and %+v", b, direct)
	}
	if tr := s.Trunks[0]; tr.OPC != 4901 || tr.DPC != 16383 || !slices.Equal(tr.Links, []string{"a", "b"}) {
		t.Errorf("read %+v", tr.Transport)
	}
	if tr := s.Trunks[1]; tr.OPC <= tr.DPC {
		t.Errorf("the end that listens is not the higher: %+v", tr.Transport)
	}
}

func TestLinkFaults(t *testing.T) {
	for _, tc := range []struct{ old, edit, want string }{
		{`net:2905`, `net:2906`, `:5: the addresses of one end share a port`},
		{`198.51.100.1`, `192.0.2.1`, `:6: an address is there twice`},
		{`routing_context = 0`, `transport = "tcp"`, `:5: only SCTP has several addresses`},
		{`routing_context = 0`, `routing_context = -1`, `:7: routing_context: -1 is not from 0 to 4294967295`},
		{`routing_context = 0`, `heartbeat = "1ms"`, `:7: heartbeat: it is neither`},
		{`routing_context = 0`, `allow = "192.0.2.3"`, `:7: allow is for a link that listens`},
		{`routing_context = 0`, `protocol = "bicc"`, `:8: traffic_mode belongs to M3UA`},
		{`name = "b"`, `name = "a"`, `:11: a link is named "a" already`},
		{`"192.0.2.1:2905"`, `[]`, `:12: listen is empty`},
		{`listen = "192.0.2.1:2905"`, ``, `:10: a link either connects or listens`},
		{`allow = ["192.0.2.4:2905"]`, `local = "192.0.2.1"`, `:13: local is for a link that connects`},
		{`allow = ["192.0.2.4:2905"]`, ``, `:12: anyone could connect to this link`},
		{`name = "b"`, "name = \"b\"\nprotocol = \"bicc\"", `:17: links "a" and "b" differ in protocol`},
		{`"a", "b"`, `"a", "c"`, `:16: no link is named "c"; add a [[link]]`},
		{`"a", "b"`, `"a", "a"`, `:16: link "a" is there twice`},
		{`"a", "b"`, ``, `:16: it takes 1 to 16 links`},
		{`opc =`, "network = \"national\"\nopc =", `:17: this trunk names its links; move network to each [[link]]`},
		{`2-100-5`, `2-256-5`, `:17: opc: "2-256-5" is not from 0-0-0 to 7-255-7`},
		{`"2-100-5"`, `16383`, `:18: opc and dpc are the same`},
		{`protocol = "bicc"`, ``, `:20: opc is missing`},
		{`name = "direct"`, "name = \"direct\"\ntransport = \"tcp\"", `:23: BICC without M3UA needs SCTP`},
		{`listen = "127.0.0.1:2905"`, "listen = \"192.0.2.1:2905\"\nallow = \"192.0.2.0/24\"", `:24: link "b" listens there for 192.0.2.0/24 too`},
		{"protocol = \"bicc\"\nlisten = \"127.0.0.1:2905\"", "links = \"a\"\nopc = 4901\ndpc = 16383", `:25: trunk "routed" has CICs 1-30 to the same exchange`},
		{`"127.0.0.1:2905"`, "\"127.0.0.1:2905\"\nopc = 1\ndpc = 2\ncics = \"31\"\n[[trunk]]\nname = \"more\"\nlinks = \"direct\"", `:29: a link with no M3UA reaches one exchange`},
	} {
		if _, err := load(t, strings.Replace(linked, tc.old, tc.edit, 1), ""); err == nil || !strings.Contains(err.Error(), "tandem.toml"+tc.want) {
			t.Errorf("want %s\ngot %v", tc.want, err)
		}
	}
}
