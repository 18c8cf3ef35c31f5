package ncs

import "testing"

func TestAllocations(t *testing.T) {
	datagram := []byte("CRCX 1204 aaln/1@mta1.example.net MGCP 1.0 NCS 1.0\r\nC: A3C4\r\nL: p:20, a:PCMU\r\nM: recvonly\r\n" +
		"X: 1F\r\nR: hd(N)\r\nS: rg\r\n\r\nv=0\r\nc=IN IP4 192.0.2.1\r\nm=audio 4000 RTP/AVP 0\r\n")
	m, err := Parse(datagram)
	if err != nil {
		t.Fatal(err)
	}
	events := []Event{{Name: "hu", Args: []string{"N"}}, {Name: "rt", Connection: "1A"}, {Name: "hf"}}
	options := Options{Period: Exactly(20), Codecs: []string{"PCMU"}, EchoCancellation: On}
	for _, c := range []struct {
		name string
		most float64
		run  func()
	}{
		{"Parse", 4, func() { _, _ = Parse(datagram) }},
		{"AppendText", 2, func() { _, _ = m.AppendText(nil) }}, // one without the race detector
		{"ParseEvents", 2, func() { _, _ = ParseEvents("hu(N), rt@1A, hf") }},
		{"FormatEvents", 1, func() { FormatEvents(events...) }},
		{"Options.String", 1, func() { _ = options.String() }},
		{"ParseEntity", 1, func() { _, _ = ParseEntity("ca@[192.0.2.1]:2727") }},
	} {
		if n := testing.AllocsPerRun(20, c.run); n > c.most {
			t.Errorf("%s allocates %v times, want at most %v", c.name, n, c.most)
		}
	}
}

func BenchmarkParse(b *testing.B) {
	datagram := []byte("CRCX 1204 aaln/1@mta1.example.net MGCP 1.0 NCS 1.0\r\nC: A3C47F21456789F0\r\nL: p:20, a:PCMU, e:on, s:off\r\nM: recvonly\r\n" +
		"N: ca@[192.0.2.1]:2727\r\nX: 1F\r\nR: hd(N)\r\nS: rg, ci(12/24/09/30,2025550199,\"Front desk\")\r\n\r\n" +
		"v=0\r\no=- 25678 753849 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\nm=audio 20000 RTP/AVP 0 101\r\n" +
		"a=rtpmap:101 telephone-event/8000\r\na=mptime:20 -\r\na=ptime:20\r\n")
	b.ReportAllocs()
	for b.Loop() {
		if _, err := Parse(datagram); err != nil {
			b.Fatal(err)
		}
	}
}
