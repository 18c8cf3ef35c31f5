package call

import (
	"slices"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/plugin"
)

// Tones are the sounds in the settings.
type Tones = settings.Tones

// An announcement stands in for a called party that cannot be reached. It plays
// as early media, and then releases the call with the cause that it explains.
type announcement struct {
	settings.Announcement
	cause plugin.Cause
	side  *Side
	timer loop.Timer
}

// announcer returns nil if the cause has no announcement.
func (c *Call) announcer(cause plugin.Cause) Destination {
	// The node that has passed a call may have another route to try, and has its own announcements.
	if a, ok := c.sw.Tones.Announcements[uint8(cause)]; ok && !c.sw.Draining && c.Passage.Count == 0 {
		return &announcement{Announcement: a, cause: cause}
	}
	return nil
}

func (*announcement) String() string { return "announcement" }

func (a *announcement) NewLeg(side *Side) Leg {
	a.side = side
	return a
}

func (a *announcement) Handle(e Event) {
	setup, ok := e.(Setup)
	if !ok {
		return
	}
	s := a.side
	i := slices.IndexFunc(setup.Formats, func(f media.Format) bool { return f.Codec.Transcodes() })
	if i < 0 {
		s.Release(a.cause)
		return
	}
	s.Say(Media{Format: setup.Formats[i]})
	s.Say(Progress{InBand: true})
	s.sw.loop.Later(func() { s.peer().Media.Play(a.Sound, a.Lasts > a.Sound.Duration()) })
	a.timer.Start(s.sw.loop.After, a.Lasts, func() { s.Release(a.cause) })
}

func (a *announcement) Released(plugin.Cause) { a.timer.Stop() }
