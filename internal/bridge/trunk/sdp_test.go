package trunk

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/bicc/ipbcp"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/sdp"
)

// A trunk has the relay between SDP and its bearer, and so has no use for ipbcp.FromSDP.
// But it must try the same codecs in the same order, before any that need conversion.
func TestATrunkChoosesAsFromSDPDoes(t *testing.T) {
	all := []media.Codec{media.PCMA, media.PCMU, media.G722, media.G729}
	for _, list := range []string{"0 8 101", "101 13 9 8", "18 0", "3 18 9 0 8", "96 0"} {
		offer := []byte("v=0\r\nc=IN IP4 192.0.2.1\r\nm=audio 4000 RTP/AVP " + list +
			"\r\na=rtpmap:101 telephone-event/8000\r\na=rtpmap:96 pcma/8000\r\na=fmtp:18 annexb=no\r\n")
		session, err := sdp.Parse(offer)
		if err != nil {
			t.Fatal(err)
		}
		theirs, _ := anchor.Carried(session.Media[0].Formats, all)
		for n := range all {
			var names []string
			for _, c := range all[:n+1] {
				names = append(names, string(c))
			}
			want, _ := ipbcp.FromSDP(offer, names)
			got := slices.DeleteFunc(anchor.Offer(all[:n+1], theirs...), func(f media.Format) bool { return !anchor.Has(theirs, f.Codec) })
			if !slices.EqualFunc(got, want, func(f media.Format, m ipbcp.Media) bool {
				return strings.EqualFold(string(f.Codec), m.Encoding) && f.Params == m.Params
			}) {
				t.Errorf("for %s on %v the trunk tries %v, and FromSDP %v", list, names, got, want)
			}
		}
	}
}

type termination netip.AddrPort

func (t termination) Local() netip.AddrPort { return netip.AddrPort(t) }

func TestALegDescribesAFormatAsToSDPDoes(t *testing.T) {
	at := netip.MustParseAddrPort("192.0.2.1:4000")
	for _, f := range anchor.Offer([]media.Codec{media.PCMA, media.G722, media.G729, media.AMR}) {
		want, err := ipbcp.ToSDP(ipbcp.Media{Addr: at, PayloadType: f.PayloadType, Encoding: string(f.Codec), ClockRate: f.ClockRate, Ptime: anchor.Ptime}, nil)
		got := (&sdp.Session{Addr: at.Addr(), Media: []sdp.Media{anchor.Describe(termination(at), []media.Format{f})}}).Marshal()
		if err != nil || string(got) != string(want) {
			t.Errorf("a leg says %q, and ToSDP %q, %v", got, want, err)
		}
	}
}
