package line

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

// codecs returns those that are worth offering the MTA.
func (l *line) codecs() []media.Codec {
	if l.capable != nil && len(l.capable.codecs) > 0 {
		return l.capable.codecs
	}
	return l.agent.Codecs
}

// offered returns the formats that the MTA may send.
func (c *connection) offered() []media.Format {
	if c.leg.line.Digits == settings.DigitsAsEvents {
		return append(slices.Clip(c.formats), media.TelephoneEvent.Format())
	}
	return c.formats
}

// describe adds the options, the mode and our description. Codecs are negotiated
// afresh from each command alone (6.7), so each says everything.
func (c *connection) describe(cmd *command) {
	l := c.leg.line
	o, m := c.audio()
	if c.fax != nil {
		o, m = ncs.Options{Codecs: []string{"image/t38"}}, anchor.DescribeFax(c.rtp, c.fax.Params)
	}
	if c.leg.gate != 0 {
		o.Gate, o.Reservation = c.leg.gate, c.reservation()
	}
	if c.leg.data != noData && c.fax == nil && cmd.may(l, dataOptions) {
		if o.SilenceSuppression = ncs.Off; c.leg.data == modemData {
			o.EchoCancellation = ncs.Off // a modem has its own
		}
	}
	if l.capable != nil && l.capable.fax && cmd.may(l, faxOption) { // RFC 5347 2.1
		if o.Fax = []ncs.FaxProcedure{ncs.FaxT38Loose}; c.t38 == t38Declined {
			o.Fax[0] = ncs.FaxOff
		}
	}
	if c.fax == nil {
		l.declineSecurity(cmd, &o, &m)
	}
	cmd.Params.Add(ncs.LocalConnectionOptions, o.String())
	cmd.Params.Add(ncs.ConnectionMode, string(c.mode))
	cmd.SDP = (&sdp.Session{Addr: c.rtp.Local().Addr(), Media: []sdp.Media{m}}).Marshal()
}

// declineSecurity names the null cipher suites, the only ones that the relay can use.
func (l *line) declineSecurity(cmd *command, o *ncs.Options, m *sdp.Media) {
	if l.profile().isNCS() && cmd.may(l, nullSuites) {
		o.RTPSuites, o.RTCPSuites = []ncs.CipherSuite{ncs.NullRTPSuite}, []ncs.CipherSuite{ncs.NullRTCPSuite}
		m.Attributes = append(m.Attributes,
			sdp.Attribute{Name: "X-pc-csuites-rtp", Value: string(ncs.NullRTPSuite)}, sdp.Attribute{Name: "X-pc-csuites-rtcp", Value: string(ncs.NullRTCPSuite)})
	}
}

func (c *connection) audio() (o ncs.Options, m sdp.Media) {
	formats := c.offered()
	m = anchor.Describe(c.rtp, formats)
	var times []string
	for _, f := range formats {
		period, text := m.Ptime, strconv.Itoa(m.Ptime)
		if !f.Codec.IsVoice() {
			period, text = 0, "-"
		}
		o.Codecs, o.Periods, times = append(o.Codecs, string(f.Codec)), append(o.Periods, period), append(times, text)
	}
	isNCS := c.leg.line.profile().isNCS()
	switch {
	case m.Ptime == 0: // a codec has its own
		o.Periods = nil
		return o, m
	case !isNCS && len(formats) > 1: // some read a list as one name; the description has them all
		o.Codecs = nil
	}
	if isNCS {
		m.Attributes = sdp.Attributes{{Name: "mptime", Value: strings.Join(times, " ")}}
	}
	if !isNCS || !slices.Contains(o.Periods, 0) {
		o.Period, o.Periods = ncs.Exactly(m.Ptime), nil
	}
	return o, m
}

// reservation commits only what the call has a right to use so far (Annex B).
func (c *connection) reservation() []ncs.Reservation {
	switch {
	case c.mode == ncs.RecvOnly:
		return []ncs.Reservation{ncs.ReserveSend, ncs.CommitRecv}
	case c.mode == ncs.SendRecv && (c.leg.answered || c.leg.side.Emergency):
		return []ncs.Reservation{ncs.CommitSendRecv}
	}
	return []ncs.Reservation{ncs.ReserveSendRecv}
}

// described takes the MTA's description of the connection, and reports whether it is usable.
func (c *connection) described(text []byte) bool {
	var asked []media.Codec
	for _, f := range c.formats {
		asked = append(asked, f.Codec)
	}
	remote, err := anchor.ReadRemote(text, asked, anchor.Plain(c.rtp))
	if err != nil {
		c.leg.fail(plugin.CauseBearerUnsupported, fmt.Errorf("the MTA's description: %w", err))
		return false
	}
	remote.Direction = sdp.SendRecv // the mode that we set decides that (7.4.1.11)
	if c.leg.line.Digits != settings.DigitsAsEvents {
		remote.Beside = nil // we asked for none
	}
	c.remote = remote
	c.configure()
	return true
}

func (c *connection) configure() {
	format, ok := anchor.Choose(c.remote.Voice, c.formats...)
	if !ok || !anchor.Has(c.formats, format.Codec) { // the MTA has yet to follow
		format = c.formats[0]
	}
	stream := c.remote.Stream(c.remote.With(format), c.offered())
	stream.SignalDigits = c.leg.line.Digits == settings.DigitsSignalled
	c.rtp.Configure(stream)
}

// choose settles on one codec. Some MTAs cannot take an MDCX that names more.
func (c *connection) choose(wanted ...media.Format) {
	if format, ok := anchor.Choose(c.capable, wanted...); ok {
		c.formats = []media.Format{format}
		c.configure()
	}
}

// narrow has the MTA told of that choice, unless it has made the same.
func (c *connection) narrow() {
	c.stale = c.stale || len(c.remote.Voice) > 1 || c.remote.Voice[0].Codec != c.formats[0].Codec
}
