package h248_test

import (
	"errors"
	"fmt"
	"log"

	"github.com/tandemgw/tandem/bicc/h248"
)

func ExampleParse() {
	m, err := h248.Parse([]byte("!/2 [192.0.2.10]:2944 T=3{C=1001{N=T20000001{OE=12{gb/bncchange{type=est}}}}}"))
	if err != nil {
		log.Fatal(err)
	}
	c := m.Transactions[0].Actions[0].Commands[0]
	event := c.Observed.Events[0]
	fmt.Println(c.Verb, c.Termination, event.Name, event.Parameters.Get(h248.ParamType) == h248.BNCEstablished)
	// Output: Notify t20000001 GB/BNCChange true
}

func ExampleMessage_Append() {
	ring := h248.Command{
		Verb: h248.Modify, Termination: "t20000002",
		Signals: &h248.Signals{Signals: []h248.Signal{{Name: h248.SignalRingingTone}}},
	}
	m := h248.Message{Version: 2, MID: "[192.0.2.1]:2944", Transactions: []h248.Transaction{{
		Kind: h248.Request, ID: 105,
		Actions: []h248.Action{{Context: 2001, Commands: []h248.Command{ring}}},
	}}}
	b, err := m.Append(nil, h248.Compact)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", b)
	// Output:
	// !/2 [192.0.2.1]:2944
	// T=105{C=2001{MF=t20000002{SG{bcg/brt}}}}
}

func ExampleParseError() {
	m, err := h248.Parse([]byte("!/2 <mgc.example.net> T=1{C=1{Dance=t01}} T=2{C=1{S=t01}}"))
	if bad, ok := errors.AsType[*h248.ParseError](err); ok {
		for _, f := range bad.Faults {
			fmt.Println("answer", f.ID, "from", bad.MID, "with", f.Error.Code)
		}
	}
	fmt.Println("run", m.Transactions[0].ID)
	// Output:
	// answer 1 from <mgc.example.net> with 443
	// run 2
}

func ExampleGroup_AnnexC() {
	g := h248.Group{SDP: []string{"v=0", "c=IN - -", "m=audio - - -", "a=eecid:b001", "a=vsel:PCMA - -"}}.AnnexC()
	fmt.Println(g.Properties.Get(h248.BIR), g.Properties.Get(h248.ACodec))
	// Output: B001 0101
}
