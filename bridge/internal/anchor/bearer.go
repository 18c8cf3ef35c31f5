package anchor

import (
	"errors"
	"slices"

	"github.com/tandemgw/tandem/bicc/bctp"
	"github.com/tandemgw/tandem/bicc/ipbcp"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/media"
	"github.com/tandemgw/tandem/plugin"
)

func (p *localPlace) AddBearer(cfg BearerConfig, added func(Bearer)) {
	b := localBearer{p, cfg}
	p.AddRTP(cfg.Interfaces[0], func(RTP) {
		p.bearer = ipbcp.NewBearer(ipbcp.Config{
			Local: p.Local(), Ptime: Ptime, After: p.loop.After,
			Send: func(message []byte) { b.tunnel(bctp.Wrap(message)) }, Supports: b.supports, Established: b.established, Failed: b.setUpFailed,
		})
		added(b)
	})
}

type localBearer struct {
	*localPlace
	cfg BearerConfig
}

func bearerFormat(m ipbcp.Media) (media.Format, bool) {
	return formatOf(sdp.Format{Type: m.PayloadType, Encoding: m.Encoding, Rate: m.ClockRate, Params: m.Params})
}

func (b localBearer) Request(f media.Format) {
	b.bearer.Request(ipbcp.Media{PayloadType: f.PayloadType, Encoding: string(f.Codec), ClockRate: f.ClockRate, Params: f.Params})
}

func (b localBearer) Modify(media.Format) { b.later(func() { b.cfg.Modified(b.stream.Send[0]) }) }

func (b localBearer) Select(media.Format) {}

func (b localBearer) Deliver(pdu []byte) {
	message, reply, err := bctp.Unwrap(pdu)
	if reply != nil {
		b.tunnel(reply)
	}
	if err != nil {
		b.fail(plugin.CauseInterworking, err)
		return
	}
	b.bearer.Receive(message)
}

func (b localBearer) supports(m ipbcp.Media) bool {
	f, ok := bearerFormat(m)
	return ok && f.Codec.IsVoice() && slices.Contains(b.cfg.Codecs, f.Codec) && maySend(b, m.Addr)
}

func (b localBearer) established(m ipbcp.Media) {
	f, _ := bearerFormat(m)
	formats := []media.Format{f}
	b.Configure(media.Stream{Remote: m.Addr, Receive: formats, Send: formats, Ptime: packetTime(m.Ptime), SignalDigits: b.cfg.SignalDigits})
	b.later(func() { b.cfg.Established(f) })
}

func (b localBearer) tunnel(pdu []byte) { b.later(func() { b.cfg.Tunnel(pdu) }) }

func (b localBearer) setUpFailed(err error) {
	cause := plugin.CauseResourceUnavailable
	if errors.Is(err, ipbcp.ErrRejected) || errors.Is(err, ipbcp.ErrUnsupported) {
		cause = plugin.CauseBearerUnsupported
	}
	b.fail(cause, err)
}

func (b localBearer) fail(cause plugin.Cause, err error) {
	b.later(func() { b.cfg.Failed(cause, err) })
}
