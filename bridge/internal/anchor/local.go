package anchor

import (
	"errors"

	"github.com/tandemgw/tandem/bicc/bctp"
	"github.com/tandemgw/tandem/bicc/ipbcp"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/media"
	"github.com/tandemgw/tandem/plugin"
)

var errPanic = errors.New("internal error")

// Local is the media engine in this process.
type Local struct {
	Engine *media.Engine
	Loop   *loop.Loop
}

// NewContext implements [Gateway].
func (g Local) NewContext(failed func(error)) Context {
	return &localContext{loop: g.Loop, context: g.Engine.NewContext(), failed: failed}
}

type localContext struct {
	loop     *loop.Loop
	context  *media.Context
	failed   func(error)
	cleanUps []func()
	closed   bool
}

// later runs a callback as a remote gateway's reply would be run.
func (c *localContext) later(callback func()) {
	c.loop.Later(func() {
		if !c.closed {
			c.loop.OnPanic(func() { c.failed(errPanic) })
			callback()
		}
	})
}

func (c *localContext) check(err error) bool {
	if err != nil {
		c.later(func() { c.failed(err) })
	}
	return err == nil
}

func (c *localContext) AddRTP(added func(RTP)) {
	c.later(func() {
		if t, err := c.context.Add(); c.check(err) {
			c.cleanUps = append(c.cleanUps, t.Subtract)
			added(localRTP{t, c})
		}
	})
}

func (c *localContext) AddBearer(cfg BearerConfig, added func(Bearer)) {
	c.AddRTP(func(t RTP) {
		b := &localBearer{context: c, cfg: cfg}
		b.ipbcp = ipbcp.NewBearer(ipbcp.Config{
			Local:  t.Local(),
			Ptime:  Ptime,
			After:  c.loop.After,
			Send:   func(message []byte) { b.tunnel(bctp.Wrap(message)) },
			Failed: b.setUpFailed,
			Supports: func(m ipbcp.Media) bool {
				_, ok := codecOf(m.Encoding, m.ClockRate, cfg.Codecs)
				return ok && maySend(t, m.Addr)
			},
			Established: func(m ipbcp.Media) {
				codec, _ := codecOf(m.Encoding, m.ClockRate, cfg.Codecs)
				formats := []media.Format{{Codec: codec, PayloadType: m.PayloadType}}
				t.Configure(media.Stream{Remote: m.Addr, Receive: formats, Send: formats})
				c.later(func() { cfg.Established(codec) })
			},
		})
		c.cleanUps = append(c.cleanUps, b.ipbcp.Close)
		added(b)
	})
}

func (c *localContext) Close() {
	c.closed = true
	for _, cleanUp := range c.cleanUps {
		cleanUp()
	}
}

type localRTP struct {
	*media.Termination
	context *localContext
}

func (t localRTP) Configure(s media.Stream) { t.context.check(t.Termination.Configure(s)) }

type localBearer struct {
	context *localContext
	cfg     BearerConfig
	ipbcp   *ipbcp.Bearer
}

func (b *localBearer) Request(c media.Codec) {
	f := ownFormats[c]
	b.ipbcp.Request(ipbcp.Media{PayloadType: f.Type, Encoding: f.Encoding, ClockRate: f.Rate})
}

func (b *localBearer) Deliver(pdu []byte) {
	message, reply, err := bctp.Unwrap(pdu)
	if reply != nil {
		b.tunnel(reply)
	}
	if err != nil {
		b.fail(plugin.CauseInterworking, err)
		return
	}
	b.ipbcp.Receive(message)
}

func (b *localBearer) tunnel(pdu []byte) { b.context.later(func() { b.cfg.Tunnel(pdu) }) }

func (b *localBearer) setUpFailed(err error) {
	cause := plugin.CauseResourceUnavailable
	if errors.Is(err, ipbcp.ErrRejected) || errors.Is(err, ipbcp.ErrUnsupported) {
		cause = plugin.CauseBearerUnsupported
	}
	b.fail(cause, err)
}

func (b *localBearer) fail(cause plugin.Cause, err error) {
	b.context.later(func() { b.cfg.Failed(cause, err) })
}
