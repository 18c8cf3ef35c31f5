package bridge_test

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/plugin"
)

// dice is a seeded source for several goroutines.
type dice struct {
	mu     sync.Mutex
	source *rand.Rand
}

func (d *dice) roll(n int) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.source.IntN(n)
}

func (d *dice) pause() {
	time.Sleep([]time.Duration{0, time.Millisecond, 20 * time.Millisecond, 100 * time.Millisecond}[d.roll(4)])
}

// join carries messages between two of the gateway's trunks, in order but each after a random pause.
func join(r *rig.Rig, d *dice) (stop func()) {
	var links [2]*m3ua.Link
	queues := [2]chan m3ua.Data{make(chan m3ua.Data, 4096), make(chan m3ua.Data, 4096)}
	for i := range links {
		links[i] = m3ua.Start(m3ua.Config{
			Listener: rig.Must(r.Net.Listen(netip.AddrPortFrom(rig.SIPAddr.Addr(), uint16(2911+i)))), Allow: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")},
			Logger: slog.New(slog.DiscardHandler), Active: func(bool) {}, Receive: func(m m3ua.Data) { queues[1-i] <- m },
		})
		go func() {
			for m := range queues[i] {
				d.pause()
				_ = links[i].Send(m)
			}
		}()
	}
	rig.Pass(time.Minute)
	return func() {
		for i := range links {
			links[i].Close()
		}
		close(queues[0])
		close(queues[1])
	}
}

// follow answers the gateway's offers with their first codec, or now and then refuses them.
func follow(ctx context.Context, call *plugin.Call, d *dice, turn chan struct{}) {
	for event := range call.Events() {
		if _, ok := event.(plugin.Reoffer); !ok {
			continue
		}
		d.pause()
		turn <- struct{}{}
		var answer []byte
		if offer, err := call.RequestOffer(ctx); err == nil && d.roll(4) > 0 {
			answer = firstCodecOf(offer)
		}
		_ = call.Agree(ctx, answer)
		<-turn
	}
}

func firstCodecOf(offer []byte) []byte {
	return []byte(rig.SDP(fmt.Sprint(rig.Must(sdp.Parse(offer)).Media[0].Formats[0].Type)))
}

// Two ends of a trunk place calls, change their codecs and hang up, all at once.
func TestTwoTrunkEndsAlwaysAgree(t *testing.T) {
	setups := []string{"fast-forward", "delayed-forward", "delayed-backward", "fast-backward"}
	for seed := range seeds(16) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			d := &dice{source: rand.New(rand.NewPCG(seed, 0))}
			opts := rig.Options{NoSIP: true, Media: fourCodecs}
			for i := range 2 {
				opts.Trunks += fmt.Sprintf(`{name = "end%d", transport = "tcp", connect = "127.0.0.1:%d", opc = %d, dpc = %d, cics = "1-3", prefixes = "7%[1]d", route = "host", `+
					"setup = %[5]q, ipbcp = %d, ask_connected = %t, codecs = %s},\n",
					i, 2911+i, 301+i, 302-i, setups[(int(seed)>>(2*i))%4], 1+d.roll(2), d.roll(2) == 0,
					[]string{`["PCMU", "PCMA", "G722", "G729"]`, `["G729", "PCMA", "G722"]`}[i*d.roll(2)])
			}
			rig.Run(t, opts, func(r *rig.Rig) {
				defer join(r, d)()
				agreed := 0
				for range 12 {
					agreed += round(r, d)
				}
				if r.Logf("%d calls were up at the end of their round", agreed); agreed < 4 {
					r.Fail()
				}
				rig.Pass(time.Minute)
			})
		})
	}
}

// round places a call each way, and returns how many are up at both ends once all is quiet.
func round(r *rig.Rig, d *dice) (up int) {
	ctx, stop := context.WithCancel(r.Context())
	var actors sync.WaitGroup
	offer := func() []byte { return []byte(rig.SDP([]string{"0", "8", "9", "18", "18 8"}[d.roll(5)])) }
	act := func(call *plugin.Call) {
		turn := make(chan struct{}, 1) // fake time stands still behind a mutex
		actors.Go(func() { follow(ctx, call, d, turn) })
		for range d.roll(6) {
			d.pause()
			d.pause()
			if d.roll(20) == 0 {
				call.Hangup(plugin.CauseNormalClearing)
			}
			turn <- struct{}{}
			_, _ = call.Offer(ctx, offer())
			<-turn
		}
		<-ctx.Done()
		call.Hangup(plugin.CauseNormalClearing)
	}
	for i := range 2 {
		actors.Go(func() {
			d.pause()
			if call, err := r.Gateway.Dial(ctx, plugin.Setup{From: plugin.Party{Number: fmt.Sprint(i)}, To: fmt.Sprint("7", i, "123"), SDP: offer()}); err == nil {
				time.Sleep(time.Duration(d.roll(700)) * time.Millisecond)
				act(call)
			}
		})
		actors.Go(func() {
			if call, err := r.Gateway.Accept(ctx); err == nil {
				d.pause()
				_ = call.Answer(ctx, firstCodecOf(call.Setup().SDP))
				act(call)
			}
		})
	}
	rig.Pass(40 * time.Second) // longer than any timer of a set-up or a change
	bearers := map[string][]string{}
	for _, c := range r.Bridge().Calls() {
		onTrunk, onHost := c.Callee.Codec, c.Caller.Codec
		if c.Out == "host" {
			onTrunk, onHost = onHost, onTrunk
		}
		if bearers[c.From] = append(bearers[c.From], string(onTrunk)); c.State != "answered" || !onTrunk.Meets(onHost) {
			r.Errorf("a call is left as %+v", c)
		}
	}
	for _, ends := range bearers {
		if len(ends) != 2 || ends[0] != ends[1] {
			r.Errorf("the ends of a bearer have %v", ends)
		}
	}
	stop()
	actors.Wait()
	rig.Pass(3 * time.Second)
	return len(bearers)
}
