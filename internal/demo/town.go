package demo

import (
	"context"
	"io"
	"math/rand/v2"
	"time"

	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/ncs"
)

const dialToneWait = 3 * time.Second

// A town is the subscribers who keep the demo busy. They leave the lab's two lines to the visitor.
type town struct {
	lab          *lab.Lab
	sip          *lab.SIPPhone
	homes, shops []*lab.Line // homes place calls, and shops answer them
	// These are for the visitor to diagnose: an MTA that has lost power, and one that nobody has provisioned.
	dead     *lab.Line
	stranger *mta.MTA
	silence  io.Closer // holds the dead MTA's port, so that no other program gets its messages
	// directory starts with the visitor's lines.
	directory []entry
}

func newTown(l *lab.Lab) (t *town, err error) {
	t = &town{lab: l}
	if t.sip, err = l.NewSIPPhone(); err != nil {
		return nil, err
	}
	if _, t.homes, err = l.AddMTA(mta.Config{Domain: "flats.example.net"}, 5550110, "Flat 1", "Flat 2"); err != nil {
		return nil, err
	}
	if _, t.shops, err = l.AddMTA(mta.Config{Domain: "arcade.example.net"}, 5550120, "Bakery", "Garage", "Library", "Pharmacy"); err != nil {
		return nil, err
	}
	if t.stranger, _, err = l.AddMTA(mta.Config{Domain: "mta-00a0bc.example.net"}, 0); err != nil {
		return nil, err
	}
	unplugged, lines, err := l.AddMTA(mta.Config{Domain: "boathouse.example.net"}, 5550130, "Boathouse")
	if err != nil {
		return nil, err
	}
	unplugged.Close()
	t.dead = lines[0]
	if t.silence, err = handset.ListenUDP(t.dead.Addr()); err != nil {
		return nil, err
	}
	t.directory = []entry{
		{"Front desk", l.Lines[0].Number()}, {"Kitchen", l.Lines[1].Number()}, {"London (BICC)", l.Trunks[0].Number()}, {"Paris (BICC)", l.Trunks[1].Number()},
		{"SIP phone", t.sip.Number()}, {"Bakery", t.shops[0].Number()}, {"Boathouse (dead)", t.dead.Number()},
	}
	return t, nil
}

// wake starts the traffic, which ends with ctx.
func (t *town) wake(ctx context.Context) {
	t.stranger.Restart()
	local := []string{t.dead.Number()}
	for _, shop := range t.shops {
		local = append(local, shop.Number())
		go func() {
			for ctx.Err() == nil {
				if within(ctx, time.Hour, func() bool { return shop.Status().Signal == ncs.Ringing }) {
					answer(ctx, shop)
				}
			}
		}()
	}
	go takeCalls(ctx, func() lab.Phone { return t.sip.Extension() })
	go placeCalls(ctx, func() lab.Phone { return t.sip.Extension() }, append([]string{t.directory[2].Number, t.directory[3].Number}, local[1:]...))
	for _, trunk := range t.lab.Trunks {
		subscriber := func() lab.Phone { return new(*trunk) } // a copy has a call of its own
		go takeCalls(ctx, subscriber)
		go placeCalls(ctx, subscriber, append([]string{t.sip.Number()}, local...))
	}
	for _, home := range t.homes {
		go placeCalls(ctx, func() lab.Phone { return home }, []string{t.sip.Number(), t.directory[2].Number, t.directory[3].Number, t.shops[3].Number()})
	}
}

func takeCalls(ctx context.Context, next func() lab.Phone) {
	for ctx.Err() == nil {
		if callee := next(); callee.Ring(ctx) == nil {
			go answer(ctx, callee)
		}
	}
}

func answer(ctx context.Context, callee lab.Phone) {
	if pause(ctx, 1, 3); !callee.Released() && callee.Answer(ctx) == nil {
		talk(ctx, callee, lab.CalleeTone, time.Hour)
	}
	_ = callee.HangUp(ctx)
}

func placeCalls(ctx context.Context, next func() lab.Phone, numbers []string) {
	for pause(ctx, 0, 2); ctx.Err() == nil; pause(ctx, 1, 8) {
		call, giveUp := context.WithCancel(ctx)
		caller := next()
		if caller.Dial(call, numbers[rand.N(len(numbers))]) == nil {
			talk(call, caller, lab.CallerTone, seconds(5, 20))
			_ = caller.HangUp(call)
		} else if line, lifted := caller.(*lab.Line); lifted {
			line.Line.HangUp()
		}
		giveUp()
	}
}

// talk keeps saying a tone, whenever the audio may come up, until the far end has gone or the time is over.
func talk(ctx context.Context, p lab.Phone, hertz float64, longest time.Duration) {
	within(ctx, longest, func() bool {
		p.Say(hertz)
		return p.Released()
	})
}

func seconds(low, high int) time.Duration {
	return time.Duration(1000*low+rand.N(1000*(high-low))) * time.Millisecond
}

func pause(ctx context.Context, low, high int) {
	within(ctx, seconds(low, high), func() bool { return false })
}

// within reports whether done says so in time.
func within(ctx context.Context, limit time.Duration, done func() bool) bool {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for !done() {
		select {
		case <-ctx.Done():
			return false
		case <-time.After(100 * time.Millisecond):
		}
	}
	return true
}
