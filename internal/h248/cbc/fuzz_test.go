package cbc

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/tandemgw/tandem/bicc/h248"
)

func FuzzRead(f *testing.F) {
	paths, _ := filepath.Glob("../../../bicc/h248/testdata/*.txt")
	for _, path := range append(paths, "../../../bicc/h248/testdata/kinds.h248") {
		file, err := os.ReadFile(path)
		if err != nil {
			f.Fatal(err)
		}
		for message := range bytes.SplitSeq(file, []byte("\n\n")) {
			f.Add(message)
		}
	}
	f.Add([]byte("!/2 mg T=1{C=1{A=${M{L{v=0\nc=IN IP4 $\nm=audio $ RTP/AVP 8 97\na=rtpmap:97 AMR/8000\na=rtcp:9\n}},E=1{dd/std{tl=[d1,d2]}},SG{dg/d1}}}}"))
	f.Add([]byte("!/2 mg P=1{C=1{S=t1{SA{nt/dur=9223372036854775807,rtp/jit=9300000000000,rtp/pl=1.5,rtp/pr=9}}}}"))
	f.Fuzz(func(t *testing.T, wire []byte) {
		m, _ := h248.Parse(wire)
		if m == nil {
			return
		}
		for _, transaction := range m.Transactions {
			for _, action := range transaction.Actions {
				for _, c := range action.Commands {
					commandSurvives(t, c)
				}
			}
		}
	})
}

// commandSurvives checks that what we write of a command we read, and would write in the same way.
func commandSurvives(t *testing.T, c h248.Command) {
	service := ReadService(c).Command()
	same(t, ReadService(service).Command(), service)
	notification := ReadNotification(c).Command()
	same(t, len(ReadNotification(notification).Events), len(notification.Observed.Events))

	read, fault := Read(c)
	if s := read.Statistics; s != nil && min(s.Duration, s.Jitter, s.Delay) < 0 {
		t.Errorf("got %+v", s)
	}
	if fault != nil {
		if _, err := (&h248.Message{Version: 2, MID: "mg", Error: fault}).Append(nil, h248.Text); err != nil {
			t.Errorf("%v cannot be sent: %v", fault, err)
		}
		return
	}
	read.Statistics = nil // loss is rounded each time
	written := read.Command(c.Verb)
	again, fault := Read(written)
	if fault != nil {
		t.Fatalf("%+v was refused: %v", read, fault)
	}
	same(t, again.Command(c.Verb), written)
}
