package line

import (
	"slices"
	"strings"

	"github.com/tandemgw/tandem/bridge/internal/anchor"
	"github.com/tandemgw/tandem/bridge/internal/call"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/ncs"
)

// declaresT38 looks for "a=cdsc: 1 image udptl t38" (RFC 3407, RFC 5347 2.5.2).
func declaresT38(r anchor.Remote) bool {
	return slices.ContainsFunc(slices.Concat(r.Attributes, r.Session.Attributes), func(a sdp.Attribute) bool {
		return a.Name == "cdsc" && strings.HasSuffix(strings.ToLower(a.Value), " image udptl t38")
	})
}

func (g *leg) askForFax(fax call.Fax) {
	if !g.conn.speaksT38 {
		g.side.Say(call.FaxReply{})
		return
	}
	g.conn.fax, g.conn.stale = &fax, true
	g.line.changed()
}

// faxAnswered takes the response to an MDCX for T.38. If that failed, the MTA is still on audio.
func (g *leg) faxAnswered(r *ncs.Response) {
	c := g.conn
	remote, params, ok := anchor.ReadFax(r.SDP, c.rtp)
	switch {
	case r.Code.IsSuccess() && ok:
		c.rtp.Configure(remote.Stream(nil, nil))
		c.faxing = true
		g.side.Say(call.FaxReply{Accepted: true, Params: params})
	case !c.faxing:
		c.fax, c.stale = nil, r.Code.IsSuccess()
		g.side.Say(call.FaxReply{})
	}
}
