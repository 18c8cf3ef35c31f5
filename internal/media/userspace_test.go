package media

import (
	"bytes"
	"testing"

	"github.com/tandemgw/tandem/internal/test/isolate"
)

// This needs no root, as the rule is worked out whether or not there is a kernel to take it.
func TestWebRTCAndFaxMakeNoKernelRule(t *testing.T) {
	ruled := func(p *far) bool {
		p.worker.Load().mu.Lock()
		defer p.worker.Load().mu.Unlock()
		_, ok := p.kernelRule(p.addr)
		return ok
	}
	for name, tc := range map[string]struct{ browser, fax bool }{"plain RTP": {}, "WebRTC": {browser: true}, "T.38": {fax: true}} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			join := b.join
			if tc.browser {
				join = b.joinBrowser
			}
			x, y := join(Stream{}, ulaw), b.join(Stream{}, ulaw)
			b.talk(20*defaultPtime, voices{x: sine(400), y: sine(900)})
			x.hears(900)
			if y.hears(400); tc.fax {
				for _, p := range []*far{x, y} {
					p.stream.UDPTL = true
					p.configure(p.stream)
				}
				x.out.resync, y.out.resync = false, false // which the change has set, and is a reason by itself
			}
			if want := !tc.browser && !tc.fax; ruled(x) != want || ruled(y) != want {
				t.Errorf("a rule for what it says: %v; for what it hears: %v", ruled(x), ruled(y))
			}
		})
	}
}

func TestFaxTakesACallBackFromTheKernel(t *testing.T) {
	if !isolate.Run(t) {
		return
	}
	b, ann, bob := offloadedCall(t, nil)
	for _, p := range []*far{ann, bob} {
		p.stream.UDPTL = true
		p.configure(p.stream)
		p.control = nil
	}
	// UDPTL has no version bits, so the second could be the next of her RTP, which the kernel would renumber.
	pages := [][]byte{{0, 1, 1, 2, 0, 0}, ann.next(ulaw.PayloadType, make([]byte, 160), 160)}
	for _, page := range pages {
		ann.write(page)
		b.pass(0)
	}
	if len(bob.control) != len(pages) || !bytes.Equal(bob.control[1], pages[1]) {
		t.Errorf("got % x", bob.control)
	}
	if ann.Quality().Offloaded || bob.Quality().Offloaded {
		t.Error("the call is still offloaded")
	}
}
