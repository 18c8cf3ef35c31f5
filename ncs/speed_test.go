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
		{"Parse", 5, func() { _, _ = Parse(datagram) }},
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
