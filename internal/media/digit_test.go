package media

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/media/dtmf"
)

// press sends a key as RFC 4733 events, less those that are lost.
func (p *far) press(key byte, lost ...int) {
	for i := range 7 {
		length := min(160*(i+1), 800)
		data := p.next(events.PayloadType, []byte{byte(strings.IndexByte(eventKeys, key)), byte(min(i/4, 1) << 7), byte(length >> 8), byte(length)}, 0)
		if !slices.Contains(lost, i) {
			p.write(data)
		}
		p.pass(defaultPtime)
	}
	p.header.Timestamp += 7 * 160
}

// keys returns those in the events that the peer got, and those in its audio.
func (p *far) keys() (asEvents, inAudio string) {
	ends := map[uint32]int{}
	for _, packet := range p.packets {
		if packet.PayloadType == events.PayloadType && packet.Payload[1]&eventEnd != 0 {
			length := (int(packet.Payload[2])<<8 | int(packet.Payload[3])) / 8
			if ends[packet.Timestamp]++; ends[packet.Timestamp] == endRepeats && length >= 80 && length <= 120 {
				asEvents += string(eventKeys[packet.Payload[0]])
			}
		}
	}
	new(dtmf.Detector).Feed(append(p.audio(), make([]int16, 800)...), func(key byte, _ int, ended bool) {
		if ended {
			inAudio += string(key)
		}
	})
	return asEvents, inAudio
}

func TestEachKeyArrivesExactlyOnce(t *testing.T) {
	const dialled = "155#D"
	tones := func(x *far, key byte) {
		x.talk(100*time.Millisecond, voices{x: func(n int) float64 { return float64(dtmf.Sample(key, n)) }})
	}
	speakers := map[string]struct {
		formats []Format
		press   func(x *far, key byte) (signal bool)
	}{
		"events":         {[]Format{ulaw, events}, func(x *far, key byte) bool { x.press(key); return false }},
		"lossy events":   {[]Format{ulaw, events}, func(x *far, key byte) bool { x.press(key, 0, 1, 4); return false }},
		"in band":        {[]Format{alaw}, func(x *far, key byte) bool { tones(x, key); return false }},
		"in band, G.722": {[]Format{G722.Format()}, func(x *far, key byte) bool { tones(x, key); return false }},
		"signalled":      {[]Format{ulaw}, func(x *far, key byte) bool { return x.Press(Digit{Key: key}) }},
		"events and signalled": {[]Format{ulaw, events}, func(x *far, key byte) bool {
			x.press(key)
			return x.Press(Digit{Key: key})
		}},
	}
	for from, speaker := range speakers {
		for _, mode := range []means{inBand, asEvent, bySignalling} {
			t.Run(fmt.Sprint(from, " to ", []string{"in band", "events", "signalling"}[mode]), func(t *testing.T) {
				b := newBench(t)
				var got [3]string
				x := b.join(Stream{OnDigit: func(d Digit) { got[bySignalling] += string(d.Key) }}, speaker.formats...)
				y := b.join(Stream{SignalDigits: mode == bySignalling}, []Format{ulaw, events}[:1+mode%2]...)
				for _, key := range []byte(dialled) {
					b.talk(200*time.Millisecond, voices{x: sine(300)})
					if speaker.press(x, key) {
						got[bySignalling] += string(key)
					}
				}
				b.talk(400*time.Millisecond, voices{x: sine(300)})
				oneStream(t, y.packets, 2400)
				got[asEvent], got[inBand] = y.keys()
				var want [3]string
				if want[mode] = dialled; from == "signalled" && mode == inBand { // the leg's own protocol plays it
					want = [3]string{bySignalling: dialled}
				}
				if got != want {
					t.Errorf("got %q, want %q", got, want)
				}
			})
		}
	}
}

func TestKeyInG722ThatPasses(t *testing.T) {
	b := newBench(t)
	x, y := b.join(Stream{}, G722.Format()), b.join(Stream{}, G722.Format(), events)
	b.talk(100*time.Millisecond, voices{x: func(n int) float64 { return float64(dtmf.Sample('4', n)) }})
	b.talk(400*time.Millisecond, voices{x: sine(300)})
	untouched := slices.Equal(y.packets[len(y.packets)-1].Payload, x.sent[len(x.sent)-1])
	if asEvents, inAudio := y.keys(); asEvents != "4" || inAudio != "" || !untouched {
		t.Errorf("got %q and %q; speech untouched: %v", asEvents, inAudio, untouched)
	}
}

func TestKeyAsToneAndSignal(t *testing.T) {
	b := newBench(t)
	x, y := b.join(Stream{SignalDigits: true}, ulaw), b.join(Stream{}, ulaw)
	b.talk(100*time.Millisecond, voices{x: func(n int) float64 { return float64(dtmf.Sample('4', n)) }})
	again := x.Press(Digit{Key: '4'})
	b.talk(400*time.Millisecond, voices{x: sine(300)})
	if _, got := y.keys(); got != "4" || again {
		t.Errorf("got %q; signalled too: %v", got, again)
	}
}

func TestKeyWhoseEndIsLost(t *testing.T) {
	b := newBench(t)
	x, y := b.join(Stream{}, ulaw, events), b.join(Stream{}, ulaw)
	x.press('7', 4, 5, 6)
	b.talk(time.Second, voices{x: sine(300)})
	packets := y.packets
	y.hears(300)
	y.packets = packets
	if _, got := y.keys(); got != "7" {
		t.Errorf("got %q", got)
	}
}

func TestTones(t *testing.T) {
	for country, want := range map[string]struct {
		hertz float64
		lasts time.Duration
	}{"us": {480, 6}, "UK": {450, 3}, "ES": {425, 4}, "DE": {425, 5}, "JP": {400, 3}, "MX": {425, 5}} {
		tones, _ := TonesOf(country)
		ringback := must(ParseTone(tones.Ringback))
		if share(ringback.samples[:3200], want.hertz) < 0.49 || ringback.Duration().Truncate(time.Second) != want.lasts*time.Second { //nolint:durationcheck // a count
			t.Errorf("%s rings for %v", country, ringback.Duration())
		}
		for _, text := range []string{tones.Dial, tones.Busy, tones.Congestion} {
			must(ParseTone(text))
		}
	}
	for _, bad := range []string{"", "425/", "425/0", "4000", "a", "1+2+3+4+5", strings.Repeat("1/60000,", 3) + "1"} {
		if _, err := ParseTone(bad); err == nil {
			t.Errorf("%q was taken", bad)
		}
	}
}
