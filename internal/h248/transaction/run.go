package transaction

import (
	"slices"

	"github.com/tandemgw/tandem/bicc/h248"
)

// A Result is the reply for one termination that a command has run on. Where its
// Context, Verb or Termination is zero, that of the request stands.
type Result struct {
	Context h248.ContextID
	h248.Command
}

// A Runner carries out requests. Each of its functions calls done once, before it
// returns or in a later event. Its action has the chosen context in place of "$" once there is one.
type Runner struct {
	// Command runs one command. A wildcard gives a result for each match, and error 431 if
	// there is none. Any other command that succeeds may give none, for a reply that only names it.
	Command func(action *h248.Action, c *h248.Command, done func([]Result, *h248.Error))
	// Before and After, if not nil, run around an action's commands, to check its context and
	// to set or audit that context's properties. They may add properties to the reply.
	Before, After func(action, reply *h248.Action, done func(*h248.Error))
}

// Run carries out the actions' commands in order, and then calls reply. The first
// failure ends the transaction, unless its command is optional (H.248.1 clause 8).
func (r Runner) Run(actions []h248.Action, reply func(h248.Transaction)) {
	(&run{Runner: r, rest: actions, reply: reply}).nextAction()
}

type run struct {
	Runner
	rest    []h248.Action
	replies []h248.Action
	reply   func(h248.Transaction)

	action h248.Action   // the one that runs
	own    h248.Action   // its reply
	others []h248.Action // its replies from the contexts that "*" has matched
}

func (r *run) nextAction() {
	if len(r.rest) == 0 {
		r.reply(h248.Transaction{Actions: r.replies})
		return
	}
	r.action, r.rest, r.own, r.others = r.rest[0], r.rest[1:], h248.Action{}, nil
	r.hook(r.Before, func() { r.nextCommand(0) })
}

func (r *run) hook(f func(action, reply *h248.Action, done func(*h248.Error)), then func()) {
	if f == nil {
		then()
		return
	}
	f(&r.action, &r.own, func(err *h248.Error) {
		if r.own.Error = err; err != nil {
			r.fail()
		} else {
			then()
		}
	})
}

func (r *run) nextCommand(i int) {
	if i == len(r.action.Commands) {
		r.hook(r.After, r.endAction)
		return
	}
	c := &r.action.Commands[i]
	r.Command(&r.action, c, func(results []Result, err *h248.Error) {
		if failed := r.record(c, results, err); failed && !c.Optional {
			r.fail()
		} else {
			r.nextCommand(i + 1)
		}
	})
}

// record adds a command's replies, and reports whether it has failed.
func (r *run) record(c *h248.Command, results []Result, err *h248.Error) (failed bool) {
	isWildcard := c.Termination.IsWildcard()
	if err == nil && len(results) == 0 && isWildcard {
		err = &h248.Error{Code: h248.CodeNoWildcardMatch}
	}
	if err != nil || len(results) == 0 {
		results = append(slices.Clip(results), Result{Command: h248.Command{Error: err}})
	}
	if c.WildcardReply && isWildcard {
		results = []Result{union(results)}
	}
	for _, result := range results {
		if result.Verb = c.Verb; result.Termination == "" && result.Terminations == nil {
			result.Termination = c.Termination
		}
		reply := r.replyFor(result.Context)
		reply.Commands = append(reply.Commands, result.Command)
		failed = failed || result.Error != nil
	}
	return failed
}

// union returns the one reply that "W-" asks for. Of several terminations' descriptors only the packages can be joined.
func union(results []Result) Result {
	var all Result
	if len(results) == 1 {
		all.Command = results[0].Command
		all.Termination = ""
		return all
	}
	for _, result := range results {
		if result.Error != nil {
			return Result{Command: h248.Command{Error: result.Error}}
		}
		for _, p := range result.Packages {
			if !slices.Contains(all.Packages, p) {
				all.Packages = append(all.Packages, p)
			}
		}
	}
	return all
}

func (r *run) replyFor(context h248.ContextID) *h248.Action {
	if context != h248.NullContext && r.action.Context == h248.ChooseContext {
		r.action.Context = context
	}
	if context == h248.NullContext || context == r.action.Context {
		return &r.own
	}
	if n := len(r.others); n == 0 || r.others[n-1].Context != context {
		r.others = append(r.others, h248.Action{Context: context})
	}
	return &r.others[len(r.others)-1]
}

func (r *run) fail() {
	r.rest = nil
	r.endAction()
}

func (r *run) endAction() {
	own := &r.own
	isEmpty := func() bool {
		return own.Commands == nil && own.Error == nil && own.Topology == nil && own.Priority == nil && own.Emergency != h248.On
	}
	if own.Context = r.action.Context; isEmpty() && r.others == nil { // a reply has to hold something
		own.Topology, own.Priority, own.Emergency = r.action.Topology, r.action.Priority, r.action.Emergency
		if isEmpty() {
			own.Priority = new(uint8)
		}
	}
	if r.replies = append(r.replies, r.others...); !isEmpty() {
		r.replies = append(r.replies, *own)
	}
	r.nextAction()
}
