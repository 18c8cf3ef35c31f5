package line

import (
	"slices"
	"strings"

	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/ncs"
)

// A dataKind is what a call carries in place of speech.
type dataKind uint8

const (
	noData  dataKind = iota
	faxData          // or a text telephone, which needs the same
	modemData
)

// A t38State is how far a connection has come towards T.38.
type t38State uint8

const (
	t38Unknown  t38State = iota
	t38Possible          // the MTA has declared it
	t38Proposed          // we have asked the other leg
	t38Wanted            // the other leg has asked us
	t38Agreed            // the other leg is on it, and the MTA is or is being told
	t38Declined
)

// t38Params are those that every T.38 gateway has.
var t38Params = sdp.Attributes{
	{Name: "T38FaxVersion", Value: "0"}, {Name: "T38MaxBitRate", Value: "14400"},
	{Name: "T38FaxRateManagement", Value: "transferredTCF"}, {Name: "T38FaxUdpEC", Value: "t38UDPRedundancy"},
}

// declaresT38 looks for "a=cdsc: 1 image udptl t38" (RFC 3407, RFC 5347 2.5.2).
func declaresT38(r anchor.Remote) bool {
	return slices.ContainsFunc(slices.Concat(r.Attributes, r.Session.Attributes), func(a sdp.Attribute) bool {
		return a.Name == "cdsc" && strings.HasSuffix(strings.ToLower(a.Value), " image udptl t38")
	})
}

// detected handles a tone that the MTA has heard in the call.
func (g *leg) detected(event ncs.EventName, args []string) {
	if !g.answered || !g.connected() {
		return
	}
	c := g.conn
	starts := len(args) == 0 || strings.EqualFold(args[0], "start")
	switch {
	case event == ncs.T38Fax && !starts && c.fax != nil: // RFC 5347 2.2.3: the fax has ended
		g.fallBack()
	case c.fax != nil || c.t38 == t38Proposed:
	case g.line.conference && (event == ncs.FaxTone || event == ncs.T38Fax && starts):
		g.fallBack()
	case event == ncs.FaxTone && c.t38 == t38Possible, event == ncs.T38Fax && starts && c.t38 != t38Declined:
		g.useG711(faxData)
		c.t38 = t38Proposed
		g.side.Say(call.Fax{Params: t38Params})
	case g.data != noData:
	case event == ncs.ModemTone:
		g.useG711(modemData)
		g.side.Say(call.Data{Format: c.formats[0]})
	case event == ncs.FaxTone, event == ncs.TDDTone, event == ncs.NoProcedureFax && starts:
		g.useG711(faxData)
		g.side.Say(call.Data{Format: c.formats[0]})
	}
}

// useG711 keeps the law that is in use, or else takes the other leg's, or else any that the MTA has.
func (g *leg) useG711(kind dataKind, theirs ...media.Format) {
	c := g.conn
	c.leaveFax()
	c.stale = c.stale || g.data == noData
	g.data = max(g.data, kind)
	allowed := anchor.Offer(g.line.codecs())
	for _, f := range slices.Concat(c.formats, theirs, allowed) {
		if anchor.IsG711(f.Codec) && anchor.Has(allowed, f.Codec) {
			c.stale, c.formats = c.stale || f.Codec != c.formats[0].Codec, []media.Format{f.Codec.Format()}
			if !anchor.Has(c.capable, f.Codec) {
				c.capable = append(slices.Clip(c.capable), c.formats[0])
			}
			break
		}
	}
	c.configure()
}

// fallBack takes both legs from T.38 to G.711.
func (g *leg) fallBack() {
	g.useG711(faxData)
	g.conn.t38, g.conn.stale = t38Declined, true
	g.side.Say(call.Data{Format: g.conn.formats[0]})
}

func (c *connection) leaveFax() {
	if c.fax != nil {
		c.fax, c.t38, c.stale = nil, t38Possible, true
	}
}

func (g *leg) askForFax(fax call.Fax) {
	c := g.conn
	if g.data = max(g.data, faxData); c.t38 == t38Unknown || g.line.conference { // the mix needs audio
		g.side.Say(call.FaxReply{})
		return
	}
	c.fax, c.t38, c.stale = &fax, t38Wanted, true
}

func (g *leg) faxReplied(reply call.FaxReply) {
	switch c := g.conn; {
	case c.t38 != t38Proposed: // its own request has overtaken ours
	case reply.Accepted:
		c.fax, c.t38, c.stale = &call.Fax{Params: reply.Params}, t38Agreed, true
	default:
		g.fallBack()
	}
}

// faxAnswered takes the response to an MDCX for T.38. If that failed, the MTA is still on audio.
func (g *leg) faxAnswered(r *ncs.Response) {
	c := g.conn
	remote, params, ok := anchor.ReadFax(r.SDP, c.rtp)
	switch ok = ok && r.Code.IsSuccess(); {
	case ok:
		if c.rtp.Configure(remote.Stream(nil, nil)); c.t38 == t38Wanted {
			g.side.Say(call.FaxReply{Accepted: true, Params: params})
		}
		c.t38 = t38Agreed
	case c.t38 == t38Wanted:
		c.fax, c.t38, c.stale = nil, t38Declined, true
		g.side.Say(call.FaxReply{})
	case !r.Code.IsSuccess() || r.SDP != nil:
		g.fallBack()
	}
}
