package host

import (
	"encoding/json"
	"errors"
	"net/netip"

	"github.com/tandemgw/tandem/internal/bridge/anchor"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/plugin"
)

// Kind names host legs in the journal.
const Kind = "host"

var errNotResumed = errors.New("the host has not taken the call up again after a restart")

// saved is a leg as the journal keeps it.
type saved struct {
	ID      string `json:"id"`
	Dialog  string `json:"dialog,omitzero"`
	Called  bool   `json:"called,omitzero"`
	Holding bool   `json:"holding,omitzero"`

	Theirs []media.Format          `json:"theirs"`
	Others []media.Format          `json:"others,omitempty"`
	Peer   netip.Addr              `json:"peer,omitzero"`
	Remote anchor.SavedDescription `json:"remote"`
	Format media.Format            `json:"format"`
	Held   bool                    `json:"held,omitzero"`

	Session uint64 `json:"session"`
	Version uint64 `json:"version"`
	Last    string `json:"last"`

	Proto       string                 `json:"proto,omitzero"`
	Multiplexed bool                   `json:"multiplexed,omitzero"`
	OwnKeys     map[media.Suite][]byte `json:"own_keys,omitempty"`
	Keys        *media.SRTP            `json:"keys,omitzero"`
	Tag         string                 `json:"tag,omitzero"`
}

// Save implements [call.Saver]. An exchange of descriptions that is under way is left out: the host repeats its part.
func (l *leg) Save() (string, json.RawMessage) {
	s, c := &l.session, &l.session.security
	state, _ := json.Marshal(saved{ // it is plain data
		l.id, l.dialog, l.called, l.holding, s.theirs, s.others, s.peer, s.remote.Save(), s.format, s.held,
		s.id, s.version, string(s.last), c.proto, c.multiplexed, c.ownKeys, c.keys, c.tag,
	})
	return Kind, state
}

// Resume is the [call.Resumer] of host legs. The leg then waits for the host to open its stream again.
func (h *Host) Resume(side *call.Side, from call.SavedSide) (call.Leg, error) {
	var s saved
	if err := json.Unmarshal(from.Leg, &s); err != nil {
		return nil, err
	}
	l := h.newLeg()
	l.id, l.dialog, l.side, l.called, l.holding, l.told = s.ID, s.Dialog, side, s.Called, s.Holding, s.Format
	l.started, l.answered, l.resumed = true, true, true
	l.session = session{
		Media: h.Media, theirs: s.Theirs, others: s.Others, peer: s.Peer, remote: s.Remote.Remote(), format: s.Format, held: s.Held,
		id: s.Session, version: s.Version, last: []byte(s.Last),
		security: security{proto: s.Proto, multiplexed: s.Multiplexed, ownKeys: s.OwnKeys, keys: s.Keys, tag: s.Tag},
	}
	side.ResumedAt(h)
	h.waiting[l.id] = l
	l.timer.Start(h.Loop.After, attachTimeout, func() { side.Fail(plugin.CauseTemporaryFailure, errNotResumed) })
	var err error
	l.session.rtp, err = side.Media.ResumeRTP(from.Media, anchor.Placement{Emergency: side.Emergency, Trace: side.Trace})
	return l, err
}

// reattach returns the resumed leg that the host asks for, or nil. One that has ended meanwhile still has its release to give.
func (h *Host) reattach(r *contract.Resume) *leg {
	l := h.waiting[r.GetLeg()]
	if l == nil || !l.resumed {
		return nil
	}
	delete(h.waiting, l.id)
	l.timer.Stop()
	if l.resumed = false; l.side.Over() {
		return l
	}
	l.opened(nil)
	if l.session.held != r.GetHeld() {
		l.send(&contract.PluginEvent{Kind: &contract.PluginEvent_Hold{Hold: l.session.held}})
	}
	l.follow(false)
	return l
}
