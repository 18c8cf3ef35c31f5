package bicc_test

import (
	"fmt"
	"log"

	"github.com/tandemgw/tandem/bicc"
)

func ExampleParse() {
	m, err := bicc.Parse([]byte{0x02, 0x01, 0x00, 0x00, 0x0c, 0x02, 0x00, 0x02, 0x8a, 0x90})
	if err != nil {
		log.Fatal(err)
	}
	cause, err := bicc.ParseCause(m.Get(bicc.CauseIndicators))
	fmt.Println(m.Type, m.CIC, cause.Value, err)
	// Output: REL 258 16 <nil>
}

// An IAM for a delayed forward set-up, which offers two codecs.
func ExampleMessage_AppendBinary() {
	called, err := bicc.Number{Nature: bicc.National, Digits: "2025550143"}.Param(bicc.CalledNumber)
	if err != nil {
		log.Fatal(err)
	}
	bearer := bicc.IPBearer(bicc.ConnectForward, bicc.ListOf(bicc.Codec{Type: bicc.AMR2}, bicc.Codec{Type: bicc.G711A}))
	iam := bicc.Message{CIC: 7, Type: bicc.IAM, Params: append(bicc.SpeechCall().Params(), called, bearer.Param())}
	data, err := iam.AppendBinary(nil)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("% x ...\n", data[:20])
	// Output: 07 00 00 00 01 10 48 00 0a 03 02 09 07 03 90 02 52 55 10 34 ...
}

func ExampleReassembly() {
	apm := bicc.Message{CIC: 7, Type: bicc.APM, Params: []bicc.Param{bicc.BAT{bicc.Tunnelled(make([]byte, 600))}.Param()}}
	segments, err := apm.Segment(1)
	if err != nil {
		log.Fatal(err)
	}
	var r bicc.Reassembly
	for _, data := range segments {
		m, err := bicc.Parse(data)
		if err != nil {
			log.Fatal(err)
		}
		if whole, _ := r.Add(m); whole != nil {
			bat, err := whole.BAT()
			fmt.Println(len(segments), "segments,", len(bat.Get(bicc.BearerControlInformation)), "octets,", err)
		}
	}
	// Output: 3 segments, 600 octets, <nil>
}
