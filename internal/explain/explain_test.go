package explain

import (
	"bytes"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/bctp"
	"github.com/tandemgw/tandem/internal/trace"
)

const request = "v=0\r\no=- 0 0 IN IP4 192.0.2.10\r\ns=-\r\nc=IN IP4 192.0.2.10\r\nt=0 0\r\na=ipbcp:1 Request\r\nm=audio 40000 RTP/AVP 8\r\n"

func apm(bat bicc.BAT) [][]byte {
	segments, _ := (&bicc.Message{CIC: 7, Type: bicc.APM, Params: []bicc.Param{bat.Param()}}).Segment(1)
	return segments
}

func TestMessages(t *testing.T) {
	for _, tc := range []struct {
		protocol      trace.Protocol
		data          string
		shown         Protocol
		summary, text string
		faulty        bool
	}{
		{trace.SIP, "INVITE sip:a SIP/2.0\r\n\r\n" + request + "a=ice-pwd:secret\r\n", SIP, "INVITE [PCMA]", "a=ice-pwd:xxxxxx", false},
		{trace.SIP, "SIP/2.0 486 \x1b[2J\u009b\u202e\xff\rBüsy\r\n\r\n", SIP, `486 \x1b[2J\u009b\u202e\xff Büsy`, `\xff\rBüsy`, false},
		{trace.SIP, "hello", SIP, "unreadable", "hello", true},
		{trace.NCS, "000 12\r\n.\r\nNTFY 13 aaln/1@m MGCP 1.0\r\nO: 9, 1, 1\r\n", NCS, "000 + NTFY 911", "O: 9, 1, 1", false},
		{trace.NCS, "NTFY x", NCS, "unreadable", "bad transaction id", true},
		{trace.BICC, "\x01\x00\x00\x00\x2c\x01\x00", BICC, "CPG alerting", "Event: alerting (01)", false},
		{trace.BICC, "\x01\x00\x00\x00\x17\x01\x01\x1f", BICC, "GRS 1-32", "CICs 1-32", false},
		{trace.BICC, string(apm(bicc.DTMF('#', 0))[0]), BICC, "APM start signal #", "Signal: key #", false},
		{trace.BICC, string(apm(bicc.BAT{bicc.Tunnelled([]byte{0x60, 0x20})})[0]), BICC, "APM BCTP error", "BCTP header 60 20", true},
		{trace.BICC, "\x01\x00\x00\x00\x0c\x09", BICC, "unreadable", "01 00 00 00 0c 09", true},
		{trace.M3UA, "\x01\x00\x00\x01\x00\x00\x00\x10\x00\x0d\x00\x08\x00\x01\x00\x03", M3UA, "NTFY AS active", "Status: AS active", false},
		{trace.H248, `!/1 [192.0.2.1] P=7{C=1{A=t1{ER=510{"full"}}}}`, H248, "Reply Add error 510", "Reply = 7 {", false},
		{trace.H248, "\x30\x03abc", H248, "unreadable", "30 03 61", true},
	} {
		m := new(Sequence).Record(trace.Record{Protocol: tc.protocol, Data: []byte(tc.data)})
		if m.Protocol != tc.shown || m.Summary != tc.summary || !strings.Contains(m.Text, tc.text) || (m.Fault != "") != tc.faulty {
			t.Errorf("%q: got %+v", tc.data, m)
		}
	}
}

func TestSegmentsAreJoined(t *testing.T) {
	var records []trace.Record
	for _, segment := range apm(bicc.BAT{bicc.Tunnelled(bctp.Wrap([]byte(request + "a=x:" + strings.Repeat("y", 200) + "\r\n")))}) {
		records = append(records, trace.Record{Protocol: trace.BICC, Data: segment})
	}
	if m := Records(records); len(m) != 2 || m[0].Summary != "APM segment" || m[1].Summary != "APM IPBCP Request [PCMA]" {
		t.Errorf("got %+v", m)
	}
}

func TestPcapIsMasked(t *testing.T) {
	var file bytes.Buffer
	err := WritePcap(&file, []trace.Record{{Protocol: trace.SIP, Data: []byte("a=ice-pwd:secret")}})
	if err != nil || !strings.HasSuffix(file.String(), "a=ice-pwd:xxxxxx") {
		t.Errorf("got %q, %v", file.String(), err)
	}
}
