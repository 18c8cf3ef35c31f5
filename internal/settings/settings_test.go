package settings

import (
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/ncs"
)

const whole = `state = "state"

[sip]
listen = "127.0.0.1:5060"
proxy  = "127.0.0.1:5080"
allow  = ["127.0.0.0/8"]

[media]
address = "127.0.0.1"
ports   = "20000-29999"
codecs  = ["PCMU", "PCMA"]
offload = "off"

[ncs]
listen = "127.0.0.1:2727"
lines  = "lines.csv"

[[trunk]]
name      = "exchange"
transport = "tcp"
connect   = "127.0.0.1:2905"
opc       = 100
dpc       = 200
cics      = "1-1000"
prefixes  = ["44"]
setup     = "fast-forward"
ipbcp     = 1

[biwf]
listen     = "127.0.0.1:2944"
controller = "127.0.0.1:2946"
transport  = "udp"
encoding   = "text"

[admin]
listen = "127.0.0.1:8080"
`

const (
	header   = "number,endpoint,address,name\n"
	oneLine  = header + "5550100,aaln/1@mta1.example.net,127.0.0.1:2427,Front desk\n"
	newTrunk = "[[trunk]]\nname = \"other\"\ntransport = \"tcp\"\nlisten = \"192.0.2.1:2905\"\nopc = 100\ndpc = 200\ncics = \"1000-1001\"\n"
)

func load(t *testing.T, toml, csv string) (*Settings, error) {
	t.Helper()
	dir := t.TempDir()
	for name, content := range map[string]string{"tandem.toml": toml, "lines.csv": csv} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return Load(filepath.Join(dir, "tandem.toml"))
}

func TestWholeFile(t *testing.T) {
	s, err := load(t, "\ufeff"+strings.ReplaceAll(whole, "\n", "\r\n"), "\ufeff"+oneLine+"\n+1 (202) 555-0101,AALN/2@MTA2.example.net\n007,aaln/1@[192.0.2.21]\n")
	if err != nil {
		t.Fatal(err)
	}
	lines := []Line{
		{Number: "5550100", Endpoint: ncs.MustParseEndpoint("aaln/1@mta1.example.net"), Name: "Front desk", Address: Address{IP: netip.MustParseAddr("127.0.0.1"), Port: 2427}},
		{Number: "+12025550101", Endpoint: ncs.MustParseEndpoint("aaln/2@mta2.example.net"), Address: Address{Host: "mta2.example.net", Port: 2427}},
		{Number: "007", Endpoint: ncs.MustParseEndpoint("aaln/1@[192.0.2.21]"), Address: Address{IP: netip.MustParseAddr("192.0.2.21"), Port: 2427}},
	}
	for i := range lines {
		lines[i].Subscription = &Subscription{Digits: DigitsInBand, Zone: time.Local}
	}
	trunk := s.Trunks[0]
	if !reflect.DeepEqual(s.NCS.Lines, lines) || trunk.Name != "exchange" || trunk.DPC != 200 || trunk.LastCIC != 1000 ||
		!slices.Equal(trunk.Prefixes, []dialplan.Key{"44"}) || !slices.Equal(trunk.Codecs, []media.Codec{media.PCMU, media.PCMA}) {
		t.Errorf("read %+v and %+v", s.NCS.Lines, s.Trunks)
	}
	if _, err := Load("../../examples/tandem.toml"); err != nil {
		t.Error(err)
	}
}

func TestFaultsNameTheFileTheLineAndTheRemedy(t *testing.T) {
	for _, tc := range []struct{ old, edit, csv, want string }{
		{`"127.0.0.1:5060"`, `127.0.0.1:5060`, oneLine, `tandem.toml:4: `},
		{`"127.0.0.1:5060"`, `"localhost"`, oneLine, `tandem.toml:4: listen: "localhost" is not an IP address and a port; write, for example, listen = "`},
		{`"127.0.0.1:5060"`, `":5060"`, oneLine, `tandem.toml:4: peers cannot reply to every address at once; listen on one, or add, for example, advertise = `},
		{`proxy `, `proxi `, oneLine, `tandem.toml:5: "proxi" is not a setting here; the nearest is "proxy"`},
		{`"127.0.0.1:5080"`, `"127.0.0.300"`, oneLine, `tandem.toml:5: proxy: "127.0.0.300" is not an IP address or a host name`},
		{`0/8"]`, `0/33"]`, oneLine, `tandem.toml:6: allow: "127.0.0.0/33" is not an IP address or a network`},
		{`address = "127.0.0.1"`, ``, oneLine, `tandem.toml:8: address is missing; add, for example, address = "`},
		{`20000-29999`, `20001-20004`, oneLine, `tandem.toml:10: ports: the range is too small: one call needs four ports`},
		{`"PCMA"`, `"G711"`, oneLine, `tandem.toml:11: codecs: "G711" is not a codec that tandem knows`},
		{`offload = "off"`, `advertise = "2001:db8::1"`, oneLine, `tandem.toml:12: 2001:db8::1 stands for no address of its family`},
		{`[biwf]`, "[tones]\nbusy = \"425/\"\n[biwf]", oneLine, `tandem.toml:30: busy: "425/" is not a tone`},
		{`[biwf]`, "[tones.announcements]\n1 = \"lines.csv\"\n[biwf]", oneLine, `tandem.toml:30: 1: it is not a WAV file`},
		{`"lines.csv"`, `"line.csv"`, oneLine, `tandem.toml:16: lines: stat `},
		{`[[trunk]]`, `[trunk]`, oneLine, `tandem.toml:18: trunk can repeat; write [[trunk]]`},
		{`= 100`, `= true`, oneLine, `tandem.toml:22: opc: the value is of the wrong kind, true or false; write, for example, opc = 100`},
		{`1-1000`, `9-1`, oneLine, `tandem.toml:24: cics: "9-1" is not a rising range`},
		{`[biwf]`, newTrunk + `[biwf]`, oneLine, `tandem.toml:32: anyone could connect to this link; add`},
		{`[biwf]`, newTrunk + `[biwf]`, oneLine, `tandem.toml:35: trunk "exchange" has CICs 1-1000 to the same exchange`},
		{`127.0.0.1:8080`, `0.0.0.0:8080`, oneLine, `tandem.toml:36: off loopback the admin API needs a token`},
		{`[biwf]`, "[emergency]\nroutes = [\"police\"]\n[biwf]", oneLine, `tandem.toml:30: routes: no trunk is named "police"`},
		{`[biwf]`, "[emergency]\nnumbers = []\n[biwf]", oneLine, `tandem.toml:30: there must be 1 to 16 emergency numbers`},
		{`[biwf]`, "[dialplan]\ndigit_map = \"(1x|[2-9]xxxxxx)\"\n[biwf]", oneLine, `tandem.toml:30: digit_map ends a number at 11, so no line could dial the emergency number 112`},
		{`"exchange"`, `"host"`, oneLine, `tandem.toml:19: "host" stands for the SIP server in [emergency] routes`},
		{``, ``, "number,endpoint,three_way\n1,a@gw,maybe\n2,b@gw,maybe\n", `lines.csv:3: three_way: "maybe" is neither yes nor no`},
		{``, ``, header + "1,aaln/1\n", `lines.csv:2: endpoint: "aaln/1" is not an endpoint name`},
		{`[biwf]`, "[services]\npickup = \"11\"\n[biwf]", oneLine, `tandem.toml:30: 11 cannot be told from the emergency number 112`},
		{`[biwf]`, "[services]\nhide_number = \"*69\"\n[biwf]", oneLine, `tandem.toml:30: *69 is the code of return_call too`},
		{`[biwf]`, "[[tariff]]\nprefixes = \"44\"\ninterval = \"25:00 1m\"\n[biwf]", oneLine, `tandem.toml:31: interval: "25:00" is not a time of day`},
		{`proxy `, "password = \"x\"\nproxy ", oneLine, `tandem.toml:5: a password needs its user`},
		{`proxy `, "certificate = \"lines.csv\"\nproxy ", oneLine, `tandem.toml:5: a client certificate needs both files`},
		{`proxy `, "key = \"lines.csv\"\nproxy ", oneLine, `a client certificate needs both files`},
		{`address = "127.0.0.1"`, `address = ["127.0.0.1", "::1", "127.0.0.2"]`, oneLine, `tandem.toml:9: address: 127.0.0.2 is of the same family as 127.0.0.1`},
		{`opc `, "media_advertise = [\"192.0.2.1\", \"192.0.2.2\"]\nopc ", oneLine, `tandem.toml:22: media_advertise: 192.0.2.2 is of the same family`},
		{`[biwf]`, "[services]\nno_answer = \"3m\"\n[biwf]", oneLine, `tandem.toml:30: no_answer: a call that is not answered ends after 3m0s`},
		{`[biwf]`, "[services]\nreturn_call = \"*#69#\"\n[biwf]", oneLine, `tandem.toml:30: the digit map ends a number at *#, so no line could dial *#69#`},
		{`[biwf]`, "[services]\nforward_always = \"*21*\"\n[dialplan]\ndigit_map = \"(*xx|x.T)\"\n[biwf]", oneLine, `tandem.toml:30: the digit map ends a number at *21,`},
		{`opc `, "ipbcp_t1 = \"31s\"\nopc ", oneLine, `ipbcp_t1: "31s" is not a whole number of seconds from 1s to 30s`},
		{`opc `, "address_type = \"ipv6\"\nopc ", oneLine, `the trunk has no ipv6 address for its audio`},
		{`opc `, "ptime = 20\nopc ", oneLine, `ptime is for Nb UP`},
		{`opc `, "framing = \"nbup\"\ncodecs = \"G722\"\nopc ", oneLine, `tandem.toml:23: Nb UP does not carry G722`},
		{``, ``, "number,endpoint,time_zone\n1,aaln/1@gw,Mars\n", `lines.csv:2: time_zone: "Mars" is not a time zone`},
		{``, ``, "number,endpoint,call_waiting\n1,aaln/1@gw,perhaps\n", `lines.csv:2: call_waiting: "perhaps" is neither yes nor no`},
		{``, ``, "5550100,aaln/1@gw\n", `lines.csv:1: no row at the top names the columns`},
		{``, ``, "number,endpoint,adress,notes\n", `lines.csv:1: "adress" is not a column; write "address"`},
		{``, ``, header + "1,aaln/1@gw,,Lee, Ann\n", `lines.csv:2: the row has more cells than the header`},
		{``, ``, header + "2.03E+09,aaln/1@gw\n", `lines.csv:2: number: "2.03E+09" is a number that a spreadsheet has rounded; format the column as text`},
		{``, ``, header + "1,aaln/*@gw\n", `lines.csv:2: endpoint: "aaln/*@gw" names more than one line`},
		{``, ``, header + "1,aaln/1@gw,dynamic\n", `lines.csv:2: address: a dynamic line needs the networks in [ncs] allow`},
		{``, ``, header + "1,aaln/1@gw,,\"Ann\n", `lines.csv:2: a cell opens with a quote and does not end with one; put the cell in quotes`},
		{``, ``, oneLine + "\n555-0100,aaln/2@gw\n", `lines.csv:4: line 2 has the number 5550100 already`},
		{``, ``, oneLine + "1,AALN/1@mta1.example.net\n", `lines.csv:3: line 2 has the endpoint aaln/1@mta1.example.net already`},
	} {
		if _, err := load(t, strings.Replace(whole, tc.old, tc.edit, 1), tc.csv); err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("want %s\ngot %v", tc.want, err)
		}
	}
}
