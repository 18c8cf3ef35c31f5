package decode

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/tandemgw/tandem/internal/explain"
)

// summaries returns the protocol and summary of each message.
func summaries(t *testing.T, input []byte, as explain.Protocol) (string, error) {
	t.Helper()
	var out bytes.Buffer
	err := Run(&out, bytes.NewReader(input), Options{JSON: true, as: as})
	var messages []explain.Message
	if bad := json.Unmarshal(out.Bytes(), &messages); bad != nil && out.Len() > 0 {
		t.Fatalf("%v in %s", bad, &out)
	}
	var all []string
	for _, m := range messages {
		all = append(all, string(m.Protocol)+" "+m.Summary)
	}
	return strings.Join(all, "; "), err
}

func vectors(t testing.TB, pattern string) (files [][]byte) {
	names, _ := filepath.Glob("../../" + pattern)
	for _, name := range names {
		data, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, data)
	}
	if files == nil {
		t.Fatalf("nothing matches %s", pattern)
	}
	return files
}

var vectorFiles = map[string]string{"bicc/testdata/*.hex": "BICC", "bicc/h248/testdata/*.hex": "H.248", "bicc/h248/testdata/*.txt": "H.248", "ncs/testdata/*.mgcp": "NCS"}

func TestVectorsAreRecognised(t *testing.T) {
	for pattern, want := range vectorFiles {
		for _, file := range vectors(t, pattern) {
			if got, err := summaries(t, file, ""); err != nil || !strings.HasPrefix(got, want) {
				t.Errorf("got %q, %v from:\n%s", got, err, file)
			}
		}
	}
}

// rel is a REL with cause 17, whose diagnostic is characters that look like more octets.
const rel = "\x02\x01\x00\x00\x0c\x02\x00\x0c\x8a\x91abcdefab c"

func TestEveryFormOfHex(t *testing.T) {
	for name, dump := range map[string]string{
		"a stream":   hex.EncodeToString([]byte(rel)),
		"colons":     "02:01:00:00:0C:02:00:0C:8A:91:61:62:63:64:65:66:61:62:20:63\r\n",
		"an escaped": `"\x02\x01\x00\x00\x0c\x02\x00\x0c\x8a\x91\x61\x62\x63\x64\x65\x66" \` + "\n" + `"\x61\x62\x20\x63"`,
		"a C array":  "static const unsigned char pkt1[20] = {\n0x02, 0x01, 0x00, 0x00, 0x0c, 0x02, 0x00, 0x0c, /* ........ */\n0x8a, 0x91, 0x61, 0x62, 0x63, 0x64, 0x65, 0x66, 0x61, 0x62, 0x20, 0x63 /* ab c */\n};\n",
		"xxd":        "00000000: 0201 0000 0c02 000c 8a91 6162 6364 6566  ..........abcdef\n00000010: 6162 2063                                ab c\n",
		"tcpdump":    "12:00:00.000000 a packet\n\t0x0000:  0201 0000 0c02 000c 8a91 6162 6364 6566  ..........abcdef\n\t0x0010:  6162 2063       ab c\n",
		"hexdump -C": hex.Dump([]byte(rel)) + "00000014\n",
		"od":         "000000 02 01 00 00 0c 02 00 0c 8a 91 61 62 63 64 65 66  >..........abcdef<\n000010 61 62 20 63  >ab c<\n000014\n",
		"Wireshark":  "0000   02 01 00 00 0c 02 00 0c  8a 91 61 62 63 64 65 66   ........ ..abcdef\r\n0010   61 62 20 63                                       ab c\r\n",
	} {
		if got, err := readHex(dump); err != nil || len(got) != 1 || string(got[0]) != rel {
			t.Errorf("%s: got %x, %v", name, got, err)
		}
	}
	if got, err := readHex("00000000  01 02\n*\n00000006  03\n\n00000000  04\n"); err != nil || len(got) != 2 || hex.EncodeToString(got[0]) != "01020102010203" {
		t.Errorf("rows that repeat: got %x, %v", got, err)
	}
}

func TestLoneMessages(t *testing.T) {
	for _, tc := range []struct {
		input       string
		as          explain.Protocol
		want, fault string
	}{
		{rel, "", "BICC REL cause 17", ""},
		{"\xff\xfe2\x000\x000\x00 \x001\x00\n\x00", "", "NCS 200", ""},
		{"\xef\xbb\xbfBYE sip:a SIP/2.0\n\n", "", "SIP BYE", ""},
		{"  v=0\no=- 0 0 IN IP4 192.0.2.1\ns=-\nt=0 0\na=ipbcp:1 Confused\n", "", "IPBCP IPBCP Confused", ""},
		{string(tpkt(pending)), "", "H.248 Pending", ""},
		{hex.Dump(ethernet(ipv4(udpProtocol, 0, ports(notify)))), "", "NCS NTFY hd", ""},
		{" \n", "", "", "it is empty"},
		{"02 01 0", "", "", `line 1: "0" has an odd number of digits`},
		{"# hello\nworld\u009b", "", "", `line 2: "world\u009b" is not hexadecimal`},
		{"0000  01 02\n0010  03", "", "", "line 2: its offset is 0x10, but 0x2 octets come before it"},
		{"0000000 0102 0000\n", "", "", "use hexdump -C"},
		{rel[:9], "", "", "name the protocol with --as"},
		{rel[:9], explain.BICC, "BICC unreadable", "runs past the end"},
		{"CRCX 1", explain.NCS, "NCS unreadable", "no endpoint and version"},
	} {
		got, err := summaries(t, []byte(tc.input), tc.as)
		if got != tc.want || (err == nil) != (tc.fault == "") || err != nil && !strings.Contains(err.Error(), tc.fault) {
			t.Errorf("%q: got %q, %v", tc.input, got, err)
		}
	}
}

func FuzzRun(f *testing.F) {
	for pattern := range vectorFiles {
		for _, file := range vectors(f, pattern) {
			if messages, err := readHex(string(file)); err == nil {
				file = messages[0]
			}
			f.Add(file, uint8(0))
		}
	}
	for _, c := range captures() {
		f.Add(pcap(c.link, c.frames...), uint8(0))
		f.Add(pcapng(c.link, c.frames...), uint8(0))
	}
	f.Add([]byte(hex.Dump([]byte(rel))), uint8(1))
	names := append([]string{""}, Protocols()...)
	f.Fuzz(func(t *testing.T, input []byte, as uint8) {
		var out strings.Builder
		if err := Run(&out, bytes.NewReader(input), Options{as: protocols[names[int(as)%len(names)]]}); err != nil {
			out.WriteString(err.Error())
		}
		if out.Len() == 0 || strings.ContainsFunc(out.String(), func(r rune) bool { return unicode.IsControl(r) && r != '\n' && r != '\t' }) || !utf8.ValidString(out.String()) {
			t.Errorf("it printed %q", out.String())
		}
	})
}
