package trunk

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
)

// Kind names trunk legs in the journal.
const Kind = "trunk"

// saved is a leg as the journal keeps it.
type saved struct {
	Exchange settings.Transport `json:"exchange"`
	CIC      bicc.CIC           `json:"cic"`
	Outgoing bool               `json:"outgoing,omitzero"`
	Priority bool               `json:"priority,omitzero"`
	Format   media.Format       `json:"format"`
	// Available is nil if the set-up had no negotiation.
	Available []savedCodec  `json:"available,omitzero"`
	Refused   []media.Codec `json:"refused,omitempty"`
}

type savedCodec struct {
	Type   bicc.CodecType `json:"type"`
	Config []byte         `json:"config,omitempty"`
}

// Save implements [call.Saver]. The exchange must have the answer, and not be in the middle of a change of codec.
func (l *leg) Save() (string, json.RawMessage) {
	if !l.answered || l.in != nil && !l.in.signalled || l.codecs.state != settled {
		return Kind, nil
	}
	s := saved{l.trunk.Transport, l.circuit.CIC(), l.out != nil, l.side.Emergency || l.side.Priority, l.format, nil, l.codecs.refused}
	for _, c := range l.codecs.available {
		s.Available = append(s.Available, savedCodec{c.Type, []byte(c.Config)})
	}
	state, _ := json.Marshal(s) // it is plain data
	return Kind, state
}

// IsIn implements [call.Dependant].
func (l *leg) IsIn(s *settings.Settings) bool {
	return slices.ContainsFunc(s.Trunks, func(t settings.Trunk) bool { return t.SameExchange(l.trunk.Transport) })
}

// Resume is the [call.Resumer] of trunk legs. It must come before the links start.
func (s *Set) Resume(side *call.Side, from call.SavedSide) (call.Leg, error) {
	var was saved
	if err := json.Unmarshal(from.Leg, &was); err != nil {
		return nil, err
	}
	// The trunk may have another name by now, or have given up the CIC.
	same := slices.DeleteFunc(slices.Clone(s.current), func(t *Trunk) bool { return !t.SameExchange(was.Exchange) })
	if len(same) == 0 {
		return nil, fmt.Errorf("the settings no longer have a trunk to point code %d", was.Exchange.DPC)
	}
	t := same[max(slices.IndexFunc(same, func(t *Trunk) bool { return t.group.Owns(was.CIC) }), 0)]
	l := &leg{trunk: t, side: side, format: was.Format, answered: true, out: &outgoing{}}
	if !was.Outgoing {
		l.out, l.in = nil, &incoming{signalled: true}
	}
	if l.circuit = t.group.Resume(was.CIC, circuitHandler{l}); l.circuit == nil {
		return nil, fmt.Errorf("CIC %d has another call", was.CIC)
	}
	if side.Priority = was.Priority; was.Priority {
		l.circuit.Protect()
	}
	var available []bicc.Codec
	for _, c := range was.Available {
		available = append(available, bicc.Codec{Type: c.Type, Config: string(c.Config)})
	}
	l.codecs.available, l.codecs.refused = t.common(available), was.Refused
	side.ResumedAt(t)
	var err error
	l.bearer, err = side.Media.ResumeBearer(from.Media, l.bearerConfig())
	return l, err
}
