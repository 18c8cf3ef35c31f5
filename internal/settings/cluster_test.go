package settings

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const nodeFile = `state = "state"
sip = {listen = "192.0.2.1:5060", proxy = "192.0.2.2"}
media.address = "192.0.2.1"
ncs = {listen = "192.0.2.1:2727", lines = "lines.csv"}
[cluster]
nats = ["nats://192.0.2.9:4222"]
node = "a"
`

func loadNode(t *testing.T, file string, rows ...string) (*Settings, error) {
	t.Helper()
	dir := t.TempDir()
	for name, text := range map[string]string{"tandem.toml": file, "lines.csv": "number,endpoint,pickup_group,sip_password\n" + strings.Join(rows, "\n")} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return Load(filepath.Join(dir, "tandem.toml"))
}

func TestClusterFaults(t *testing.T) {
	for _, c := range [][3]string{
		{`node = "a"`, ``, "node is missing"},
		{`node = "a"`, `node = "a.b"`, "is not 1 to 32 letters"},
		{`["nats://192.0.2.9:4222"]`, `[]`, "a cluster needs NATS"},
		{`nats://`, `http://`, "neither nats:// nor tls://"},
		{`nats://`, `nats://ann:hunter2@`, "credentials go under user and password"},
		{`node = "a"`, "node = \"a\"\npassword = \"hunter2\"", "a password needs its user"},
		{`node = "a"`, "node = \"a\"\nlease = \"1s\"", "lease:"},
		{`node = "a"`, "node = \"a\"\nsip = \"sip.example.net:5060\"", "is not an IP address and a port"},
		{`[cluster]`, `trunk = [{name = "t", connect = "192.0.2.3:2905", opc = 1, dpc = 2, cics = "1", prefixes = [` + strings.Repeat(`"44",`, 1001) + "]}]\n[cluster]", "with 1000 prefixes in all"},
		{`"192.0.2.1:2727"`, `"0.0.0.0:2727"`, "need this node's own NCS address"},
	} {
		_, err := loadNode(t, strings.Replace(nodeFile, c[0], c[1], 1), "5550100,aaln/1@mta.example.net")
		if text := fmt.Sprint(err); !strings.Contains(text, c[2]) || strings.Contains(text, "hunter2") {
			t.Errorf("with %s: %v", c[1], err)
		}
	}
}

func TestClusterTakesItsAddressesFromTheOtherSectionsAndShowsNoSecret(t *testing.T) {
	file := strings.NewReplacer(
		`"192.0.2.1:5060"`, `"0.0.0.0:5062", advertise = "192.0.2.7"`, `"192.0.2.1:2727"`, `"0.0.0.0:2728", name = "ca@[192.0.2.8]"`,
	).Replace(nodeFile) + "user = \"ann\"\npassword = \"hunter2\"\ntoken = \"hunter2\"\n"
	s, err := loadNode(t, file, "5550100,aaln/1@mta.example.net")
	if err != nil {
		t.Fatal(err)
	}
	if shown, _ := json.Marshal(s); fmt.Sprint(s.Cluster.SIP, s.Cluster.NCS) != "192.0.2.7:5062 192.0.2.8:2728" || strings.Contains(string(shown), "hunter2") {
		t.Errorf("got %+v, shown as %s", s.Cluster, shown)
	}
}

func TestLinesThatMustBeOnOneNodeAreInOneGroup(t *testing.T) {
	rows := []string{"1,aaln/1@x.example.net,sales", "2,aaln/2@x.example.net,repairs", "3,aaln/1@y.example.net,repairs", "4,aaln/1@z.example.net,sales", "5,aaln/2@z.example.net"}
	for n := range 2560 {
		rows = append(rows, fmt.Sprintf("%d,aaln/1@mta%d.example.net", 1000+n, n))
	}
	s, err := loadNode(t, nodeFile, rows...)
	if err != nil {
		t.Fatal(err)
	}
	sizes := map[uint8]int{}
	for i, l := range s.NCS.Lines {
		if sizes[l.Group]++; i < 5 && l.Group != s.NCS.Lines[0].Group || sizes[l.Group] > 30 {
			t.Fatalf("line %s is in group %d, with %d others", l.Number, l.Group, sizes[l.Group])
		}
	}
	// Nodes of different versions must agree.
	if got := s.NCS.Lines[5].Group; got != 0x90 {
		t.Errorf("mta0.example.net is in group %d", got)
	}
}

func TestDigestIsOfTheLinesAndNotOfTheirOrderOrPasswords(t *testing.T) {
	digest := func(rows ...string) string {
		s, err := loadNode(t, nodeFile, rows...)
		if err != nil {
			t.Fatal(err)
		}
		return s.NCS.Digest
	}
	first, second := "1,aaln/1@x.example.net,,one", "2,aaln/2@x.example.net"
	if want := digest(first, second); digest(second, "1,aaln/1@X.example.net,,two") != want || digest(first, second+",sales") == want || digest(first) == want {
		t.Error("the digest does not follow the lines")
	}
	// Nodes of different versions must agree, or a cluster could not be upgraded a node at a time.
	if got := digest(second); got != "27cd83b9a2a61df2" {
		t.Errorf("the digest is %s", got)
	}
}
