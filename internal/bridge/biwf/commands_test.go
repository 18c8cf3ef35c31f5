package biwf

import (
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/h248/cbc"
)

const anyRTP = "L{\nv=0\nc=IN IP4 $\nm=audio $ RTP/AVP 8 18 0 101\na=rtpmap:101 telephone-event/8000\na=fmtp:101 0-15\n}"

func TestFailedCommandsChangeNothing(t *testing.T) {
	inService(t, "", func(b *bench) {
		bearer := b.prepare(newContext)
		plain := b.add(bearer.context, "M{%s}", anyRTP)
		state := func() string {
			reply := b.do("C=*{AV=*{AT{M,E,SG}}}")
			reply.ID = 1
			return show(reply)
		}
		before := state()
		remote := func(address, announcement string) string {
			return "M{O{MO=LB},R{\nv=0\nc=IN " + address + "\nm=audio " + announcement + "\n}}"
		}
		for _, test := range []struct {
			on          *end
			descriptors string
			want        h248.Code
		}{
			{bearer, "M{O{MO=IN,BCP/BNCChar=Aal2}}", h248.CodeUnknownValue},
			{bearer, "M{O{BCP/BNCChar=TDM}}", h248.CodeUnknownValue},
			{bearer, "M{O{BCP/BNCChar=IP/RTP,BT/TunOpt=NO}}", h248.CodeUnknownValue},
			{bearer, "M{O{RI/RII=on}}", h248.CodeUnknownValue},
			{bearer, "M{O{tdmc/ec=on}}", h248.CodeUnknownValue},
			{bearer, "M{O{XG/ID=0A}}", h248.CodeUnknownValue},
			{bearer, "M{O{threegup/interface=RAN}}", h248.CodeUnknownValue},
			{bearer, "MX=Nx64Kservice{t01,t02}", h248.CodeUnknownDescriptor},
			{bearer, "M{L{\nv=0\nm=data - - -\nb=AS:384\n}}", h248.CodeUnsupportedMedia},
			{bearer, "M{O{MO=IN}," + vsel("G729") + "},E=2{dd/etd}", h248.CodeUnsupportedMedia},
			{bearer, "M{O{MO=IN}},SG{bcg/brt,an/apf{an=8}}", h248.CodeCannotAnnounce},
			{bearer, "E=2{chp/mgcon},SG{bcg/brt}", h248.CodeCannotDetect},
			{bearer, "E=2{al/of}", h248.CodeUnknownPackage},
			{plain, "M{" + anyRTP + "},SG{GB/EstBNC},E=2{nt/netfail}", h248.CodeCannotDetect},
			{plain, remote("IP4 127.0.0.1", "4000 RTP/AVP 18"), h248.CodeUnsupportedMedia},
			{plain, remote("IP4 127.0.0.1", "5060 RTP/AVP 0"), h248.CodeUnknownValue},
			{plain, remote("IP4 224.0.0.1", "4000 RTP/AVP 0"), h248.CodeUnknownValue},
			{plain, "M{L{\nv=0\nc=IN IP4 127.0.0.1\nm=audio 4000 RTP/AVP 0\n}}", h248.CodeUnknownValue},
		} {
			b.fails(test.want, "C=%s{MF=%s{%s}}", bearer.context, test.on.ID, test.descriptors)
			b.fails(test.want, "C=${MV=%s{%s}}", test.on.ID, test.descriptors)
			b.fails(test.want, "C=${A=${%s}}", test.descriptors)
		}
		b.fails(h248.CodeUnknownValue, "C=%s{MF=*{M{O{MO=IN}},SG{GB/EstBNC}}}", bearer.context)
		b.fails(h248.CodeUnknownTermination, "C=${A=t01}")
		b.fails(h248.CodeAlreadyInContext, "C=${A=%s}", plain.ID)
		b.fails(h248.CodeIllegalAction, "C=-{A=$}")
		b.fails(h248.CodeNotInContext, "C=-{S=%s}", plain.ID)
		b.fails(h248.CodeNotInContext, "C=%s{TP{%s,t01,IS},S=*}", bearer.context, plain.ID)
		b.fails(h248.CodeUnknownTermination, "C=%s{S=t01,S=*}", bearer.context)
		b.fails(h248.CodeBadIdentifier, "C=-{S=ROOT}")
		if after := state(); after != before || b.engine.Stats().Terminations != 2 {
			b.Errorf("%d terminations, and\n%s\nwas\n%s", b.engine.Stats().Terminations, after, before)
		}
		b.quiet(time.Minute)
		b.holds(b.ask("C=%s{O-S=t01,S=*{AT{}}}", bearer.context), "ER=430", "S="+string(plain.ID), "!rtp/")
	})
}

func TestSettingsWidenWhatIsTaken(t *testing.T) {
	inService(t, "echo_canceller = \"ignore\"\ngroups.0A01.address = \"127.0.0.3\"", func(b *bench) {
		e := b.add(newContext, "M{O{tdmc/ec=on,XG/ID=0A01},%s}", anyRTP)
		if r := e.Local[0].RTP; r.Addr.String() != "127.0.0.3" || len(r.Formats) != 3 || r.Formats[2].Params != "0-15" {
			b.Errorf("got %+v", r)
		}
		b.holds(b.do("C=-{AV=ROOT{AT{PG}}}"), "XG-1", "!tdmc")
	})
}

func TestAudits(t *testing.T) {
	for _, encoding := range []string{"text", "binary"} {
		inService(t, "encoding = \""+encoding+"\"", func(b *bench) {
			const everything = "M,MX,MD,E,SG,DM,SA,OE,PG,EB"
			b.holds(b.do("C=*{AV=ROOT{AT{}}}"), "C=-{AV=ROOT}")
			b.holds(b.do("C=-{AV=ROOT{AT{%s}}}", everything), "root/maxNumberOfContexts=175", "GB-1", "BT-1", "an-1", "!RI-", "!tdmc", "!XG-")
			b.do("C=-{MF=ROOT{M{TS{root/normalMGExecutionTime=800}}}}")
			b.fails(h248.CodeReadOnly, "C=-{MF=ROOT{M{TS{root/normalMGExecutionTime=900,root/maxNumberOfContexts=1}}}}")
			b.holds(b.do("C=-{AV=ROOT{AT{M}}}"), "root/normalMGExecutionTime=800")
			const possible = "M,MX,MD,E,SG,SA,OE,EB"
			for _, id := range []string{"ROOT", "$"} {
				b.holds(b.do("C=-{AC=%s{AT{%s}}}", id, possible), "IP/RTP", "vsel:PCMA", "opus", "GB/EstBNC", "biztn/idt", "dg/d1", "BT/TIND", "rtp/ps", "!Aal", "!TDM", "!RII", "!an/apv", "!dd/ce")
			}
			a, z := b.prepare(newContext), b.add(newContext, idle)
			plain := b.add(a.context, "M{%s}", anyRTP)
			if got := cbc.Audited(b.do("C=*{AV=*{AT{}}}").Actions); len(got) != 2 || len(got[a.context]) != 2 || got[z.context][0] != z.ID {
				b.Errorf("got %v", got)
			}
			if got := cbc.Audited(b.do("C=*{AV=ROOT{AT{}}}").Actions); len(got) != 2 {
				b.Errorf("got %v", got)
			}
			time.Sleep(time.Minute)
			for _, e := range []*end{a, z, plain} {
				b.holds(e.audit(everything), "nt/dur=60", "SI=IV")
			}
			b.holds(b.do("C=%s{TP{%s,%s,OW},CA{TP}}", a.context, plain.ID, a.ID), string(plain.ID+","+a.ID+",OW"))
		})
	}
}

func TestSignalsComplete(t *testing.T) {
	inService(t, "", func(b *bench) {
		e := b.prepare(newContext)
		ends := func(signal h248.Name, how h248.Completion, after time.Duration) {
			b.Helper()
			began := time.Now()
			if got := e.reports(cbc.Completed, time.Hour); got.Signal != signal || got.End != how || time.Since(began) != after {
				b.Errorf("got %+v after %v", got, time.Since(began))
			}
		}
		e.modify("SG{bcg/bbt{DR=150,NC={TO}}}")
		ends(h248.SignalBusyTone, h248.OnTimeOut, 1500*time.Millisecond)
		e.modify("SG{cg/rt{SY=OO,NC={TO,IBS}}}")
		b.quiet(time.Hour)
		e.modify("SG{cg/rt{KA},bcg/bdt{KA}}")
		b.holds(e.audit("SG"), "cg/rt", "!bdt")
		e.modify("SG")
		ends("cg/rt", h248.OnNewSignals, 0)
		e.modify("SG{SL=1{an/apf{an=7,noc=3,NC={TO}},dg/d1{NC={TO}},xcg/vac{DR=100,NC={IBS}}}}")
		ends(h248.SignalAnnouncement, h248.OnTimeOut, 1500*time.Millisecond)
		ends("dg/d1", h248.OnTimeOut, 180*time.Millisecond)
		b.quiet(time.Minute)
		e.modify("E=2{ct/cmp}")
		b.holds(e.audit("SG"), "!xcg")
	})
}

func TestFailedWildcardChangesNothing(t *testing.T) {
	inService(t, "", func(b *bench) {
		bearer := b.prepare(newContext)
		plain := b.add(bearer.context, "M{%s}", anyRTP)
		before := b.engine.Stats().Terminations
		b.fails(h248.CodeUnknownValue, "C=%s{MF=*{M{O{BT/TunOpt=2}},E=2{dd/etd}}}", bearer.context)
		if got := b.engine.Stats().Terminations; got != before {
			b.Errorf("%d ports have become %d", before, got)
		}
		b.do("C=${MV=%s}", plain.ID)
		b.fails(h248.CodeUnknownValue, "C=*{MF=*{M{O{MO=LB,BT/TunOpt=2}}}}")
		b.holds(bearer.audit("M"), "MO=SR")
	})
}

func TestLimits(t *testing.T) {
	inService(t, "", func(b *bench) {
		e := b.prepare(newContext)
		for range anchor.MaxPorts - 1 {
			b.prepare(e.context)
		}
		b.fails(h248.CodeContextFull, "C=%s{A=$}", e.context)
		b.fails(h248.CodeNoResources, "C=%s{MF=%s{SG{%sbcg/brt}}}", e.context, e.ID, strings.Repeat("bcg/brt,", maxSignals))
		e.modify("SG{dg/pt{tl=[%sd1]}}", strings.Repeat("d1,", maxKeys-1))
		b.fails(h248.CodeNoResources, "C=%s{MF=%s{SG{dg/d1}}}", e.context, e.ID)
	})
}

func TestASingleItemIsAnsweredWithItsDescriptor(t *testing.T) {
	inService(t, "", func(b *bench) {
		b.holds(b.prepare(newContext).audit("M{O{MO}},SA{rtp/ps}"), "MO=SR", "BT/TunOpt=2", "rtp/ps=0", "rtp/pr=0", "!BT/TIND")
	})
}

func TestABearerWithNoCodecTakesTheLawOfItsUSI(t *testing.T) {
	inService(t, "", func(b *bench) {
		for usi, format := range map[string]string{"9090A2": "RTP/AVP 0\r\n", "9090A3": "RTP/AVP 8\r\n"} {
			b.says(join(b.prepare(newContext), b.prepare(newContext), "L{\nv=0\nm=audio - - -\na=isup_usi:"+usi+"\n}"), format)
		}
		b.fails(h248.CodeUnsupportedMedia, "C=${A=${M{L{\nv=0\nm=data - - -\nb=AS:64\n}}}}") // as CLEARMODE is not in the settings
	})
}
