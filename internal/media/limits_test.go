package media

import (
	"testing"
	"time"
)

func TestLongestPacket(t *testing.T) {
	const header = 12
	b := newBench(t)
	x, y := b.join(Stream{}, ulaw), b.join(Stream{}, ulaw)
	x.send(0, make([]byte, 2049-header), 160)
	x.send(0, make([]byte, 2048-header), 160)
	if b.pass(0); len(y.take()) != 1 || b.Stats().Malformed != 1 {
		t.Errorf("got %+v", b.Stats())
	}
}

func TestOnlyEightPacketsWaitForALateOne(t *testing.T) {
	b := newBench(t)
	x, y := b.join(Stream{}, ulaw), b.join(Stream{}, G722.Format())
	x.send(0, make([]byte, 160), 160)
	x.next(0, nil, 160) // which is lost
	for n := 1; n <= 9; n++ {
		x.send(0, make([]byte, 160), 160)
		if b.pass(0); (len(y.packets) > 1) != (n == 9) {
			t.Errorf("with %d behind the gap, %d were passed on", n, len(y.packets))
		}
	}
}

func TestOnlySoManyKeysWaitTheirTurn(t *testing.T) {
	b := newBench(t)
	x, y := b.join(Stream{SignalDigits: true}, ulaw), b.join(Stream{}, ulaw, events)
	for range 100 {
		x.Press(Digit{Key: '5'})
	}
	b.pass(30 * time.Second)
	if keys, _ := y.keys(); len(keys) != 64 {
		t.Errorf("%d were sent", len(keys))
	}
}

func TestLongestSounds(t *testing.T) {
	for samples, good := range map[int]bool{30 * 60 * 8000: true, 30*60*8000 + 1: false} {
		if _, err := ParseWAV(wavFile(1, 1, 8, 8000, make([]byte, samples))); (err == nil) != good {
			t.Errorf("%d samples gave %v", samples, err)
		}
	}
	for tone, good := range map[string]bool{"0/60000": true, "0/60000,0/1": false, "1+2+3+4": true, "1+2+3+4+5": false} {
		if _, err := ParseTone(tone); (err == nil) != good {
			t.Errorf("%s gave %v", tone, err)
		}
	}
}
