package settings

import (
	"os"
	"strings"
	"testing"
)

func TestWhatAReloadPutsOffOrRefuses(t *testing.T) {
	const (
		controller = "[controller]\nlisten = \"127.0.0.1:2945\"\n[[gateway]]\nname = \"a\"\naddress = \"127.0.0.2\"\n"
		cluster    = "[cluster]\nnats = [\"127.0.0.1:4222\"]\nnode = \"a\"\n"
		lines      = `lines  = "lines.csv"`
	)
	for _, c := range []struct{ more, old, text, waits, refused string }{
		{old: `"state"`, text: `"other"`, waits: "state"},
		{old: "5080", text: "5081", waits: "sip"},
		{old: "8080", text: "8081", waits: "admin"},
		{old: "[admin]", text: "[trace]\nmegabytes = 8\n[admin]", waits: "trace"},
		{old: "[admin]", text: "[log]\nlevel = \"warn\"\n[admin]", waits: "log"},
		{old: "2727", text: "2728", waits: "ncs.listen"},
		{old: "29999", text: "29997", waits: "media.ports"},
		{old: "[media]", text: "[media]\ndscp = 0", waits: "media.dscp"},
		{old: "[media]", text: "[media]\nwebrtc = \"127.0.0.1:3478\"", waits: "media.webrtc"},
		{old: `"off"`, text: `"auto"`, waits: "media.offload"},
		{more: cluster, old: `node = "a"`, text: `node = "b"`, waits: "cluster"},

		{more: "[dialplan]\ncountry = \"1\"", old: `country = "1"`, text: `country = "44"`, refused: "dialplan"},
		{old: `address = "127.0.0.1"`, text: `address = "127.0.0.2"`, refused: "media.address"},
		{old: "[[trunk]]", text: "[[trunk]]\nmedia = \"127.0.0.2\"", refused: "media.address"},
		{old: "[ncs]\nlisten = \"127.0.0.1:2727\"\n" + lines, refused: "ncs"},
		{more: controller, old: "2945", text: "2947", refused: "controller"},
		{more: controller, old: "127.0.0.2", text: "127.0.0.3", refused: "controller"},
		{more: controller, old: "[media]", text: "[media]\nadvertise = \"192.0.2.1\"", refused: "controller"},
		{more: cluster, old: cluster, refused: "cluster"},
		{more: cluster, old: lines, text: lines + "\nname = \"b@[127.0.0.1]\"", refused: "ncs.name"},

		{old: lines, text: lines + "\nname = \"b@[127.0.0.1]\""},
		{more: "[dialplan]", old: "[dialplan]", text: "[dialplan]\ndigit_map = \"xxxxxxx\""},
	} {
		first, err := load(t, whole+c.more, oneLine)
		if err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(first.Path(), []byte(strings.Replace(whole+c.more, c.old, c.text, 1)), 0o600); err != nil {
			t.Fatal(err)
		}
		next, err := Load(first.Path())
		if err != nil {
			t.Fatal(err)
		}
		waiting, err := next.Follow(first)
		if strings.Join(waiting, " ") != c.waits || (err != nil) != (c.refused != "") || err != nil && !strings.Contains(err.Error(), " "+c.refused+" cannot change") {
			t.Errorf("%q in place of %q gave %q, %v", c.text, c.old, waiting, err)
		}
	}
}
