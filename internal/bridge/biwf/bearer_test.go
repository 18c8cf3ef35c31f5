package biwf

import (
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/h248/cbc"
)

func (b *bench) says(pdu string, texts ...string) {
	b.Helper()
	for _, text := range texts {
		if !strings.Contains(pdu, text) {
			b.Errorf("want %q in %q", text, pdu)
		}
	}
}

// The commands are those of an ordinary call, as a controller writes them.
func TestCall(t *testing.T) {
	for _, encoding := range []string{"text", "compact", "binary"} {
		inService(t, "encoding = \""+encoding+"\"", func(b *bench) {
			z := b.add(newContext, `Media { Stream = 1 { LocalControl { Mode = Inactive, BCP/BNCChar = IP/RTP, BT/TunOpt = 2 }, Local {
v=0
c=IN NSAP $
m=audio - - -
a=eecid:$
a=vsel:PCMA - -
} } }, Events = 11 { GB/BNCChange, BT/TIND, g/cause }`)
			chosen := z.Local[0]
			if h248.Octets(chosen.Address) != "3500017F00000100000000000000000000000000" || len(chosen.BNCID) != 4 || chosen.Codec.Type != 0x0101 {
				b.Fatalf("got %+v", chosen)
			}
			a := b.add(newContext, `Media { Stream = 1 { LocalControl { Mode = SendReceive, BCP/BNCChar = IP/RTP, BT/TunOpt = 2 }, %s, Remote {
v=0
c=IN NSAP %X
m=audio - - -
a=eecid:%X
a=vsel:PCMA - -
} } }, Events = 12 { GB/BNCChange, GB/BNCChange { Type = Cut }, BT/TIND, g/cause }, Signals { GB/EstBNC }`, vsel("PCMA"), chosen.Address, chosen.BNCID)
			b.says(a.tunnel(z), "  v=0\r\n", "a=ipbcp:1 Request", "RTP/AVP 8\r\n")
			b.says(z.tunnel(a), "a=ipbcp:1 Accepted")
			z.reports(cbc.Established)
			a.reports(cbc.Established)
			a.reports(cbc.CutThrough)
			z.modify("Signals { bcg/brt { btd = ext } }")
			b.holds(z.audit("SG"), "bcg/brt")
			z.modify("Media { Stream = 1 { LocalControl { Mode = SendReceive } } }, Signals")
			b.holds(z.audit("SG,M,E"), "!bcg/brt", "MO=SR", "vsel:PCMA", "E=11")
			b.holds(b.do("C=%s{MF=%s{M{O{MO=IN}},SG{GB/RelBNC{Generalcause=NR}}},S=%[2]s}", a.context, a.ID), "rtp/ps=", "rtp/pr=", "rtp/pl=", "rtp/jit=")
			b.fails(h248.CodeUnknownContext, "C=%s{S=%s}", a.context, a.ID)
			b.quiet(time.Minute)
		})
	}
}

func TestTunnelInReply(t *testing.T) {
	inService(t, "", func(b *bench) {
		together := func() {
			b.Helper()
			b.mu.Lock()
			defer b.mu.Unlock()
			for _, m := range b.messages {
				if ts := m.Transactions; ts[0].Kind == h248.Reply && ts[0].ID == b.lastID && len(ts) > 1 && strings.Contains(show(ts[1]), "BT/TIND") {
					return
				}
			}
			b.Error("the reply came without the tunnel's data")
		}
		z := b.add(newContext, "M{O{BT/TunOpt=1}},"+bearerEvents)
		a := b.add(newContext, "M{O{BT/TunOpt=1,BCP/BNCChar=$,BNCT/BNCCT=$}},SG{GB/EstBNC},"+bearerEvents)
		if together(); a.Bearer != cbc.IP || a.CutThrough != cbc.Late {
			b.Errorf("got %+v", a.Termination)
		}
		a.tunnel(z)
		together()
		z.tunnel(a)
		a.reports(cbc.Established)
	})
}

func TestModification(t *testing.T) {
	inService(t, "", func(b *bench) {
		a, z := b.prepare(newContext), b.prepare(newContext)
		b.fails(h248.CodeCannotSignal, "C=%s{MF=%s{SG{GB/ModBNC}}}", a.context, a.ID)
		b.says(join(a, z, "L{\nv=0\nc=IN IP4 $\nm=audio $ RTP/AVP 97\na=rtpmap:97 AMR/8000\na=fmtp:97 octet-align=1\n}"), "97 AMR/8000", "octet-align=1")
		b.holds(z.audit("M"), "vsel:AMR")
		change := func(codec string) {
			b.Helper()
			b.says(a.tunnel(z), "Request")
			b.says(z.tunnel(a), "Accepted")
			z.reports(cbc.Modified)
			a.reports(cbc.Modified)
			b.holds(z.audit("M"), "vsel:"+codec)
		}
		a.modify("M{%s},SG{GB/ModBNC}", vsel("PCMU"))
		change("PCMU")

		// Reserve lists the old codec too, and Confirm goes back to it.
		a.modify("M{O{RV=ON},L{\nv=0\na=vsel:PCMU - -\nv=0\na=vsel:G722 - -\n}},SG{GB/ModBNC}")
		change("G722")
		a.modify("M{%s}", vsel("PCMU"))
		change("PCMU")
		z.modify("M{%s}", vsel("PCMA"))
		b.quiet(time.Second)

		a.modify("M{%s},SG{GB/ModBNC}", vsel("PCMA"))
		a.modify("SG{BT/BIT{BIT=%X}}", strings.Replace(string(a.reports(cbc.Tunnelled).PDU), "Request", "Rejected", 1))
		a.reports(cbc.ModifyFailed)
		b.holds(a.audit("M"), "vsel:PCMU")
	})
}

func TestFailedSetUps(t *testing.T) {
	inService(t, "", func(b *bench) {
		a, z := b.prepare(newContext), b.prepare(newContext)
		a.modify("SG{GB/EstBNC}")
		z.modify("SG{BT/BIT{BIT=%X}}", strings.Replace(string(a.reports(cbc.Tunnelled).PDU), "RTP/AVP 8", "RTP/AVP 18", 1))
		b.says(z.tunnel(a), "Rejected")
		for _, e := range []*end{a, z} {
			if got := e.reports(cbc.Released); got.Cause != cbc.Unsupported {
				b.Errorf("got %+v", got)
			}
		}
		join(a, z, vsel("PCMU"))
		b.fails(h248.CodeCannotSignal, "C=%s{MF=%s{SG{GB/EstBNC}}}", a.context, a.ID)

		a.modify("SG{GB/RelBNC}")
		a.modify("SG{GB/EstBNC}")
		a.reports(cbc.Tunnelled)
		if got := a.reports(cbc.Released, 6*time.Second); got.Cause != cbc.TemporaryFailure {
			b.Errorf("got %+v", got)
		}
		a.modify("SG{BT/BIT{BIT=6020}}") // BCTP's version error
		if got := a.reports(cbc.Released); got.Cause != cbc.Interworking {
			b.Errorf("got %+v", got)
		}
	})
}

const framed = "O{threegup/mode=Supp,threegup/upversions=2,threegup/interface=CN,threegup/initdir=Out},"

func TestNbUPChangesCodecWithoutIPBCP(t *testing.T) {
	inService(t, "", func(b *bench) {
		a, z := b.prepare(newContext), b.prepare(newContext)
		b.says(join(a, z, framed+vsel("PCMA")), "VND.3GPP.IUFP")
		b.fails(h248.CodeUnsupportedMedia, "C=%s{MF=%s{M{%s}}}", z.context, z.ID, vsel("G722"))
		z.modify("M{%s}", vsel("AMR"))
		z.reports(cbc.Modified)
		a.modify("M{%s},SG{GB/ModBNC}", vsel("AMR"))
		a.reports(cbc.Modified)
		b.holds(z.audit("M"), "vsel:AMR")
		b.quiet(time.Minute)
	})
}

func TestEventsWaitTheirTurn(t *testing.T) {
	inService(t, "", func(b *bench) {
		a, z := b.prepare(newContext), b.prepare(newContext)
		a.modify("SG{GB/EstBNC}")
		a.tunnel(z)
		accepted, _ := b.next(time.Second)
		b.quiet(time.Second)
		b.answer(accepted, h248.Command{Verb: h248.Notify, Termination: z.ID})
		z.reports(cbc.Established)
	})
}

func TestOnlySoManyEventsWait(t *testing.T) {
	inService(t, "", func(b *bench) {
		const documented = 256
		e := b.prepare(newContext)
		// Each tone ends the one before, which is reported under the new request's id.
		interrupt := func(id int) { e.modify("E=%d{g/sc},SG{bcg/brt{NC={IBS}}}", id) }
		reported := func(id int) {
			b.Helper()
			request, c := b.next(time.Second)
			if b.answer(request, h248.Command{Verb: h248.Notify, Termination: e.ID}); int(cbc.ReadNotification(c).ID) != id {
				b.Fatalf("got %s, want event %d", show(request), id)
			}
		}
		for id := range documented + 20 {
			interrupt(id)
		}
		for id := range 1 + documented { // one has been sent, and does not wait
			reported(id + 1)
		}
		b.quiet(time.Second)
		interrupt(1000)
		reported(1000)
	})
}
