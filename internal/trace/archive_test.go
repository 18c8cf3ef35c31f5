package trace

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func note(text string, size int) Record {
	return Record{Time: time.Now(), Data: append([]byte(text+" "), make([]byte, size)...)}
}

func in(l *Leg) Place { return Place{Legs: [2]*Leg{l}} }

// notes returns the first words of a call's messages, and a ! if it has a gap.
func notes(a *Archive, id string) string {
	records, gap := a.Call(id)
	var words []string
	for _, r := range records {
		words = append(words, strings.Fields(string(r.Data))[0])
	}
	if gap {
		words = append(words, "!")
	}
	return strings.Join(words, " ")
}

func TestALongTraceKeepsBothEnds(t *testing.T) {
	a := NewArchive(32 << 20)
	l := a.NewLeg("A")
	for i := range 1000 {
		a.Keep(note(fmt.Sprint(i), 20_000), in(l))
	}
	if got := notes(a, "A"); got != "0 1 2 997 998 999 !" {
		t.Errorf("got %s", got)
	}
}

func TestACallThatIsUpOutlastsThoseThatEnd(t *testing.T) {
	a := NewArchive(1 << 20)
	long := a.NewLeg("long")
	a.Keep(note("set-up", 500), in(long))
	for i := range 2000 {
		a.Keep(note("short", 4000), in(a.NewLeg(fmt.Sprint(i))))
		if i%2 == 1 { // the others stay up, and are far too many to keep
			a.End(fmt.Sprint(i))
		}
	}
	a.Keep(note("release", 500), in(long))
	for id, want := range map[string]string{"long": "set-up release", "1": "", "1000": "!", "1998": "short", "1999": "short"} {
		if got := notes(a, id); got != want {
			t.Errorf("call %s has %q, want %q", id, got, want)
		}
	}
}

func TestACICGoesFromCallToCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, cic := NewArchive(1<<20), Circuit("", 100, 200, 7)
		say := func(text string) { a.Keep(note(text, 0), Place{Key: cic, Opens: strings.HasSuffix(text, "IAM")}) }
		say("stray")
		say("our-IAM")
		a.NewLeg("A").Claim(cic)
		say("their-IAM") // a dual seizure, which we lose
		b := a.NewLeg("B")
		b.Claim(cic)
		b.Claim(cic)
		a.End("B")
		say("RLC")
		say("IAM")
		a.NewLeg("C").Claim(cic)
		a.End("C")
		time.Sleep(linger)
		say("RSC")
		for id, want := range map[string]string{"A": "our-IAM their-IAM", "B": "their-IAM RLC", "C": "IAM"} {
			if got := notes(a, id); got != want {
				t.Errorf("call %s has %q, want %q", id, got, want)
			}
		}
	})
}

func TestLostSIPIsAGap(t *testing.T) {
	a := NewArchive(1 << 20)
	a.Keep(Record{Time: time.Now(), Data: []byte("INVITE")}, PlaceSIP([]byte("INVITE sip:a SIP/2.0\r\nContact: x\r\nI : one\r\n\r\nCall-ID: two")))
	a.NewLeg("A").Claim(Dialog("one"))
	a.NewLeg("B")
	if a.LostSIP(); notes(a, "A") != "INVITE !" || notes(a, "B") != "" {
		t.Errorf("got %q and %q", notes(a, "A"), notes(a, "B"))
	}
}

func heap() int {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

func TestTheHeapStaysWithinTheBound(t *testing.T) {
	const bound, up = 8 << 20, 600
	for _, largest := range []int{60, 1500, 30_000} {
		before, a, random := heap(), NewArchive(bound), rand.New(rand.NewPCG(1, 2))
		legs := make([]*Leg, up)
		for i := range 100_000 / (1 + largest/1500) {
			name, r, at := fmt.Sprint(i), note("m", random.IntN(largest)), random.IntN(up)
			switch l := legs[at]; random.IntN(20) {
			case 0:
				a.End(l.Call())
				legs[at] = a.NewLeg(name)
				legs[at].Claim(Dialog(name))
				a.NewLeg(name).Claim(Connection("line", name))
			case 1:
				old := l.Call()
				l.Move(name)
				a.End(old)
			case 2, 3, 4:
				a.Keep(r, Place{Key: Dialog(name)})
				a.Keep(r, Place{Key: Circuit("", 1, 2, uint32(i))})
				a.Keep(r, Place{Key: Dialling(name), Line: name})
			default:
				a.Keep(r, in(l))
			}
		}
		if used := heap() - before; used > bound || used < bound/3 {
			t.Errorf("with messages of up to %d bytes it takes %d, and may take %d", largest, used, bound)
		}
		for _, l := range legs {
			a.End(l.Call())
		}
		for a.loose.Len() > 0 {
			a.evict(a.loose.Front().Value.(*call))
		}
		if a.size != 0 || a.pinned != 0 || len(a.calls) != 0 || len(a.claims) != 0 {
			t.Errorf("left over: %d bytes, %d pinned, %d calls, %d claims", a.size, a.pinned, len(a.calls), len(a.claims))
		}
	}
}

// BenchmarkCall keeps the 7 SIP and 12 NCS messages of a call, in an archive that is full.
func BenchmarkCall(b *testing.B) {
	a, sip, ncs := NewArchive(32<<20), note("INVITE", 600), note("CRCX", 150)
	for i := 0; b.Loop(); i++ {
		id := fmt.Sprint(i)
		host, line := a.NewLeg(id), a.NewLeg(id)
		host.Claim(Dialog(id))
		host.Claim(Opened(id))
		line.Claim(Connection("5550100", id))
		for range 7 {
			a.Keep(sip, Place{Key: Dialog(id)})
		}
		for range 12 {
			a.Keep(ncs, in(line))
		}
		a.End(id)
	}
}
