package call

import (
	"slices"

	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/plugin"
)

// adopt moves a side here from another call.
func (c *Call) adopt(s *Side, kept *LegRecord) *Side {
	s.measure()
	c.Follows = append(c.Follows, s.ID)
	*kept = LegRecord{Number: s.Kept.Number, Name: s.Kept.Name, Private: s.Kept.Private, Via: s.Kept.Via}
	s.Call, s.Kept = c, kept
	s.Trace.Move(string(c.ID))
	return s
}

// seat puts the side's termination where it belongs: in its own call, or in the three-way call that it is a guest of.
func (s *Side) seat() {
	at := s.Call
	if peer := s.peer(); peer != nil && peer.host != nil {
		at = peer.host.seated
	}
	if s.over || s.seated == at {
		return
	}
	s.seated = at
	at.media.Move(s.Media)
	if s.guest != nil {
		s.guest.peer().seat()
	}
}

// Forward ends a called leg that has not answered, and moves the caller into a new call.
func (s *Side) Forward(r Request) {
	old := s.Call
	c := s.sw.open(r)
	if !c.plan() {
		s.Release(c.Refusal)
		return
	}
	c.caller = c.adopt(old.caller, &c.Caller)
	c.start()
	c.caller.seat()
	old.Release(plugin.CauseRedirected)
}

// PickUp ends a called leg that has not answered, and offers its call to d, which has that number.
func (s *Side) PickUp(d Destination, number dialplan.Number) {
	s.end(plugin.CauseAnsweredElsewhere)
	s.Log.Info("call picked up", "out", d.String())
	s.Callee.Number, s.routes = number.Digits(), nil
	s.try(d)
}

// Transfer ends the two legs of one subscriber, and joins their far parties in a
// new call. The first call must be answered, and s must have placed the second.
// It reports false, and does nothing, if the two could not hear each other.
func (s *Side) Transfer(first *Side) bool {
	second, a, b := s.Call, first.peer(), s.peer()
	_, announcing := b.leg.(*announcement)
	if s.over || first.over || announcing || b.leg == nil || !a.meets(b) {
		return false
	}
	s.Split()
	r := second.Request
	r.From = first.Far()
	c := s.sw.open(r)
	c.destination, c.routes, c.progress = second.destination, second.routes, second.progress
	c.caller, c.callee = c.adopt(a, &c.Caller), c.adopt(b, &c.Callee)
	c.Log.Info("call transferred", "from", c.Caller.Number, "to", c.Callee.Number)
	c.admit()
	if c.State = second.State; c.State == Answered {
		c.answer()
	}
	for _, far := range []*Side{a, b} {
		far.seat()
		if far.answered {
			far.Say(Media{Format: far.formats[0]})
		}
		far.Say(Hold{far.holding}) // the subscriber's own hold has ended
	}
	first.Call.Release(plugin.CauseNormalClearing)
	second.Release(plugin.CauseNormalClearing)
	return true
}

// meets is true of a leg that has yet to settle on a codec if the other's can be converted.
func (s *Side) meets(other *Side) bool {
	if len(s.formats) == 0 || len(other.formats) == 0 {
		return s.transcodes() && other.transcodes()
	}
	return s.formats[0].Codec.Meets(other.formats[0].Codec)
}

func (s *Side) transcodes() bool {
	return len(s.formats) == 0 || slices.ContainsFunc(s.formats, func(f media.Format) bool { return f.Codec.Transcodes() })
}

// Join mixes the far party of another leg of the same subscriber into this call, until
// either leg ends. It reports false, and does nothing, if a codec cannot be mixed.
func (s *Side) Join(guest *Side) bool {
	if s.over || guest.over || !s.transcodes() || !s.peer().transcodes() || !guest.peer().transcodes() {
		return false
	}
	if s.guest, guest.host = guest, s; guest.Emergency { // its next route takes a port in this call's context
		s.seated.media.Prioritise()
	}
	guest.peer().seat()
	s.accompany()
	return true
}

// Split undoes a Join, from either of its sides.
func (s *Side) Split() {
	if s.host != nil {
		s = s.host
	}
	if guest := s.guest; guest != nil {
		s.guest, guest.host = nil, nil
		guest.peer().seat()
		s.accompany()
	}
}
