package settings

import (
	"fmt"
	"strings"
	"testing"
)

func TestH248(t *testing.T) {
	const listen, routed = "listen = \"192.0.2.1:2944\"\n", "transport = \"m3ua\"\nlinks = [\"a\"]\n"
	for keys, want := range map[string]string{
		listen: "udp text [192.0.2.1]:2944 0 {200ms 4s 20s 1s 1.5s 6}",
		listen + "transport = \"sctp\"\nencoding = \"binary\"\nmid = \"<MG.example.net>\"\nretransmit = \"5s\"\ngive_up = \"30s\"\n" +
			"execution_time = \"2s\"\npeer_execution_time = \"3s\"\npending_limit = 9": "sctp ber <mg.example.net> 0 {5s 5s 30s 2s 3s 9}",
		routed + "opc = 100\ndpc = 200\nencoding = \"compact\"": "m3ua compact MTP{0192} 200 ",
		routed + "opc = 65536\ndpc = 200":                       "m3ua text MTP{00040002} 200 ",

		"":                                        "listen is missing",
		`listen = ":2944"`:                        "peers know us by one address",
		listen + `mid = "two words"`:              "not a message identifier",
		listen + `retransmit = "1m"`:              "no request would ever be repeated",
		listen + "dpc = 1":                        "dpc belongs to M3UA",
		routed + listen + "opc = 1\ndpc = 2":      "listen belongs to each [[link]]",
		routed + "opc = 1\ndpc = 1":               "opc and dpc are the same",
		"transport = \"m3ua\"\nlinks = [\"raw\"]": `link "raw" carries only BICC`,
		"transport = \"m3ua\"\nlinks = [\"b\"]":   `no link is named "b"`,
	} {
		section, err := parseDocument("tandem.toml", keys)
		if err != nil {
			t.Fatal(err)
		}
		h := (&Settings{Links: []Link{{Name: "a", Network: 2}, {Name: "raw", Raw: true}}}).readH248(section)
		got := fmt.Sprintf("%s %v %s %d %v", h.Transport, h.Encoding, h.MID, h.readDPC(section), h.Timers)
		if section.finish(); section.doc.faults != nil {
			got = section.doc.faults.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%s\n got %s\nwant %s", keys, got, want)
		}
	}
}
