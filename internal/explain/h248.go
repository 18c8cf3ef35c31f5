package explain

import (
	"errors"
	"fmt"
	"strings"

	"github.com/tandemgw/tandem/bicc/h248"
)

func (p *page) h248(data []byte) {
	p.Protocol = H248
	m, err := h248.Parse(data)
	encoding := h248.Detect(data)
	var long []byte
	if m != nil && (encoding == h248.BER || encoding == h248.Compact && err == nil) {
		long, _ = m.Append(nil, h248.Text)
	}
	switch {
	case long != nil:
		p.line("; the %s encoding, shown as text", strings.Replace(encoding.String(), "ber", "binary", 1))
		p.quote(long)
	case encoding != h248.BER:
		p.quote(data)
	default:
		p.unreadable(errors.Join(err, errors.New("h248: it cannot be shown as text")), data)
		return
	}
	if m != nil && m.Error != nil {
		p.say(fmt.Sprint("error ", int(m.Error.Code)))
	} else if m != nil {
		for i, t := range m.Transactions {
			if i > 0 {
				p.say("+")
			}
			p.transaction(t)
		}
	}
	if err != nil {
		p.say("unreadable")
		p.fault(err)
	}
}

func (p *page) transaction(t h248.Transaction) {
	switch t.Kind {
	case h248.Request:
	case h248.Ack:
		p.say("Ack")
	default:
		p.say(t.Kind.String())
	}
	for _, action := range t.Actions {
		for _, c := range action.Commands {
			p.say(c.Verb.String())
			if t.Kind == h248.Request {
				p.command(c)
			}
		}
	}
	if e, ok := errors.AsType[*h248.Error](t.Err()); ok {
		p.say(fmt.Sprint("error ", int(e.Code)))
	}
}

// command names a request's signals and events, and opens the IPBCP that they tunnel.
func (p *page) command(c h248.Command) {
	item := func(name h248.Name, params h248.Parameters) {
		pdu, _ := params.Get(h248.ParamBIT).Octets()
		if len(pdu) == 0 {
			p.say(string(name))
			return
		}
		p.line("\nTunnelled in %s:", name)
		p.indented(func() { p.bctp(pdu) })
	}
	if c.Services != nil {
		p.say(c.Services.Method.String())
	}
	if c.Signals != nil {
		for _, s := range c.Signals.Signals {
			item(s.Name, s.Parameters)
		}
	}
	if c.Observed != nil {
		for _, e := range c.Observed.Events {
			item(e.Name, e.Parameters)
		}
	}
}
