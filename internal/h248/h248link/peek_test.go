package h248link

import (
	"testing"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/h248/cbc"
)

func TestFirstTransactionAgreesWithTheCodec(t *testing.T) {
	const id = 3_000_000_001
	actions := []h248.Action{cbc.In(h248.NullContext, h248.Command{Verb: h248.Modify, Termination: h248.Root})}
	for _, want := range []h248.Transaction{
		{Kind: h248.Request, ID: id, Actions: actions}, {Kind: h248.Reply, ID: id, Actions: actions},
		{Kind: h248.Pending, ID: id}, {Kind: h248.Ack, Acks: []h248.AckRange{{First: id, Last: id + 1}}},
	} {
		for _, encoding := range []h248.Encoding{h248.Text, h248.Compact, h248.BER} {
			m := h248.Message{Version: 2, MID: "[192.0.2.1]:2944", Transactions: []h248.Transaction{want, want, want, want, want, want}}
			wire, err := m.Append(nil, encoding)
			if kind, got := firstTransaction(wire); err != nil || kind != want.Kind || got != id {
				t.Errorf("%v in %v: got %v %d, %v", want.Kind, encoding, kind, got, err)
			}
			for n := range wire {
				if kind, _ := firstTransaction(wire[:n]); kind != 0 && kind != want.Kind {
					t.Errorf("%v in %v, cut to %d octets: got %v", want.Kind, encoding, n, kind)
				}
			}
		}
	}
}
