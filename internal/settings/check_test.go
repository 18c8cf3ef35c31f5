package settings

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"
)

func edited(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(whole) }

func TestOneFaultHidesNoOther(t *testing.T) {
	toml := edited(`"127.0.0.1:5060"`, `127.0.0.1:5060`, "proxy ", "proxi ", "29999", "20001", `offload = "off"`, `address = "127.0.0.2"`) +
		strings.Replace(newTrunk, "192.0.2.1", "127.0.0.1", 1) + "setup = \"slow\"\n"
	_, err := load(t, toml, oneLine+"5550100,aaln/*@gw\nnone,aaln/1@mta1.example.net\n")
	faults, _ := errors.AsType[Faults](err)
	var lines []int
	for _, f := range faults {
		lines = append(lines, f.Line)
	}
	if !slices.Equal(lines, []int{4, 5, 10, 12, 43, 44, 3, 3, 4, 4}) {
		t.Errorf("faults on lines %v:\n%v", lines, err)
	}
}

func TestWarnings(t *testing.T) {
	noProxy := edited(`proxy `, `#`)
	_, noSIP, _ := strings.Cut(whole, `0/8"]`)
	for _, tc := range []struct{ toml, csv, want string }{
		{whole, oneLine, ""},
		{noProxy, oneLine, "tandem.toml:14: no line has an emergency route for 112 or 911; add a proxy"},
		{strings.Replace(noProxy, `"44"`, `"9"`, 1), oneLine, "route for 112;"},
		{strings.Replace(noProxy, `"44"`, `"9"`, 1) + "[dialplan]\ncountry = \"1\"", oneLine, "route for 112 or 911;"},
		{strings.Replace(noProxy, `"44"`, `""`, 1), oneLine, ""},
		{noProxy, oneLine + "112,aaln/2@gw\n", "route for 911;"},
		{noProxy + "[emergency]\nroutes = [\"exchange\"]", oneLine, ""},
		{noProxy + "[emergency]\nroutes = [\"host\"]", oneLine, "tandem.toml:38: no line has"},
		{noSIP, oneLine, `routes = ["host"] there if your own SIP server`},
		{noSIP + "[emergency]\nroutes = [\"host\"]", oneLine, ""},
		{whole, "number,endpoint,hot_line\n1,a@gw,911\n2,b@gw,5\n3,c@gw,5\n", "lines.csv:3: 2 has no emergency route, like 1 more"},
		{edited("29999", "23999"), oneLine, ""},
		{edited("29999", "23998"), oneLine, "tandem.toml:10: the port range is too small for the trunks' 1000 CICs"},
		{whole, oneLine + "1,a@gw,,Zo\xeb\n", "lines.csv:3: this is not UTF-8"},
		{whole, "number,endpoint,adderss\n1,a@gw\n", `the column "adderss" is ignored`},
		{whole, "number,endpoint,barred\n1,a@gw,\"1,900\"\n", "is read as several prefixes"},
		{whole, header, "there are no lines"},
	} {
		got := mustLoad(t, tc.toml, tc.csv).Warnings
		if len(got) != min(len(tc.want), 1) || !strings.Contains(Faults(got).Error(), tc.want) {
			t.Errorf("want %q, got %v", tc.want, got)
		}
	}
}

const (
	controller = "[controller]\nlisten = \"192.0.2.1:2944\"\n"
	gatewayA   = "[[gateway]]\nname = \"a\"\naddress = \"192.0.2.10\"\n"
	gatewayB   = "[[gateway]]\nname = \"b\"\naddress = \"192.0.2.11:2944\"\ndirect = false\n"
	onM3UA     = "[controller]\ntransport = \"m3ua\"\nlinks = [\"stp\"]\nopc = 1\n[[link]]\nname = \"stp\"\nconnect = \"192.0.2.3:2905\"\n"
)

func TestControllerAndGateways(t *testing.T) {
	s := mustLoad(t, whole+controller+"media = \"192.0.2.2\"\n"+gatewayA+gatewayB, oneLine)
	c := s.Controller
	if got := fmt.Sprintf("%v %v %v %v %v %v", c.Transport, c.Listen, c.KeepAlive, c.Interfaces[0].Addr, c.Gateways, s.Trunks[0].Gateways); got !=
		"udp 192.0.2.1:2944 2s 192.0.2.2 [{a 192.0.2.10:0 0 true} {b 192.0.2.11:2944 0 false}] [a b]" {
		t.Error(got)
	}
	for list, want := range map[string][]string{`["b"]`: {"b"}, `[]`: {}} {
		if got := mustLoad(t, edited("ipbcp     = 1", "gateways = "+list)+controller+gatewayA+gatewayB, oneLine).Trunks[0].Gateways; !slices.Equal(got, want) {
			t.Errorf("gateways = %s gave %v", list, got)
		}
	}
	if c := mustLoad(t, whole+onM3UA+"[[gateway]]\nname = \"a\"\ndpc = 2\n", oneLine).Controller; c.OPC != 1 || c.Gateways[0].DPC != 2 {
		t.Errorf("read %+v", c)
	}
	for toml, want := range map[string]string{
		gatewayA:                         ":37: gateways need a controller",
		controller:                       ":37: it has nothing to control",
		controller + gatewayA + gatewayA: `:43: two gateways are named "a"`,
		controller + gatewayA + strings.Replace(gatewayB, ".11", ".10", 1): `:43: it cannot be told from gateway "a"`,
		controller + "keep_alive = \"1ms\"\n" + gatewayA:                   ":39: keep_alive: ",
		controller + gatewayA + "dpc = 2\n":                                ":42: dpc belongs to M3UA",
		controller + "[[gateway]]\nname = \"a\"\n":                         ":39: address is missing",
		onM3UA + gatewayA + "dpc = 2\n":                                    "address is not for M3UA",
		controller + gatewayA + newTrunk + "gateways = [\"c\"]\n":          `no gateway is named "c"`,
	} {
		wantFault(t, whole+toml, oneLine, want)
	}
}

func TestRecordsAndLog(t *testing.T) {
	const day = 24 * time.Hour
	for _, tc := range []struct {
		toml    string
		records Records
		logged  string
	}{
		{"", Records{Keep: 30 * day, Most: 1_000_000}, "level=INFO msg=info"},
		{"[records]\ndays = 2\nlimit = 5\n[log]\nformat = \"JSON\"\nlevel = \"Warn\"\n", Records{Keep: 2 * day, Most: 5}, `"level":"WARN","msg":"warn"}`},
		{"[log]\nlevel = \"debug\"\n", Records{Keep: 30 * day, Most: 1_000_000}, "level=DEBUG msg=debug"},
	} {
		s := mustLoad(t, whole+tc.toml, oneLine)
		var out strings.Builder
		log := slog.New(s.Log.Handler(&out))
		log.Debug("debug")
		log.Info("info")
		log.Warn("warn")
		if first, _, _ := strings.Cut(out.String(), "\n"); s.Records != tc.records || !strings.HasSuffix(first, tc.logged) {
			t.Errorf("%q gave %+v and %s", tc.toml, s.Records, &out)
		}
	}
	for toml, want := range map[string]string{
		"[records]\ndays = 0": ":38: days: 0 is not from 1", "[records]\nlimit = \"5\"": ":38: limit: the value is of the wrong kind, text in quotes",
		"[log]\nlevel = \"loud\"": `:38: level: "loud" is not supported`, "[log]\nformt = \"json\"": `the nearest is "format"`,
	} {
		wantFault(t, whole+toml, oneLine, want)
	}
}
