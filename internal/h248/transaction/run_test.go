package transaction

import (
	"reflect"
	"testing"

	"github.com/tandemgw/tandem/bicc/h248"
)

// gateway has a/1 in context 1 and a/2 in context 2, and does its work later.
type gateway struct{ later []func() }

func (g *gateway) command(a *h248.Action, c *h248.Command, done func([]Result, *h248.Error)) {
	var results []Result
	var err *h248.Error
	switch {
	case c.Termination == "bad":
		err = &h248.Error{Code: h248.CodeUnknownTermination}
	case c.Termination.IsChoose() && a.Context == h248.ChooseContext:
		results = []Result{{7, h248.Command{Termination: "first"}}}
	case c.Termination.IsChoose():
		results = []Result{{Command: h248.Command{Termination: h248.TerminationID("in" + a.Context.String())}}}
	case c.Termination == "a/*":
		results = []Result{
			{1, h248.Command{Termination: "a/1", Packages: []h248.PackageVersion{{Name: "g", Version: 1}}}},
			{2, h248.Command{Termination: "a/2", Packages: []h248.PackageVersion{{Name: "g", Version: 1}, {Name: "nt", Version: 1}}}},
		}
	}
	g.later = append(g.later, func() { done(results, err) })
}

func TestRunner(t *testing.T) {
	actions := func(text string) []h248.Action {
		m, err := h248.Parse([]byte(header + text))
		if err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		return m.Transactions[0].Actions
	}
	for request, want := range map[string]string{
		"C=${A=$,A=$}":                   "C=7{A=first,A=in7}",
		"C=1{MF=x,MF=bad,MF=y},C=2{S=z}": "C=1{MF=x,MF=bad{ER=430{}}}",
		"C=1{O-MF=bad,MF=y},C=2{S=z}":    "C=1{MF=bad{ER=430{}},MF=y},C=2{S=z}",
		"C=*{AV=a/*{AT{PG}}}":            "C=1{AV=a/1{PG{g-1}}},C=2{AV=a/2{PG{g-1,nt-1}}}",
		"C=*{W-AV=a/*{AT{PG}}}":          "C=*{AV=a/*{PG{g-1,nt-1}}}",
		"C=*{W-S=b/*},C=2{S=z}":          "C=*{S=b/*{ER=431{}}}",
		"C=1{S=x},C=9{S=y},C=2{S=z}":     "C=1{S=x},C=9{ER=411{}}",
		"C=1{TP{x,y,IS}}":                "C=1{TP{x,y,IS}}",
		"C=1{CA{PR}}":                    "C=1{PR=3}",
		"C=1{CA{TP}}":                    "C=1{PR=0}",
	} {
		g := &gateway{}
		var replies []h248.Transaction
		Runner{
			Command: g.command,
			Before: func(a, _ *h248.Action, done func(*h248.Error)) {
				done(map[h248.ContextID]*h248.Error{9: {Code: h248.CodeUnknownContext}}[a.Context])
			},
			After: func(a, reply *h248.Action, done func(*h248.Error)) {
				if a.Audit == h248.AuditPriority {
					reply.Priority = new(uint8(3))
				}
				done(nil)
			},
		}.Run(actions("T=1{"+request+"}"), func(t h248.Transaction) { replies = append(replies, t) })
		for ; len(g.later) == 1; g.later = g.later[1:] { // two at once would be out of order
			g.later[0]()
		}
		if want := []h248.Transaction{{Actions: actions("P=1{" + want + "}")}}; !reflect.DeepEqual(replies, want) {
			t.Errorf("%s:\n got %+v\nwant %+v", request, replies, want)
		}
	}
}
