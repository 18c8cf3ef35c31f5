package trace

import (
	"container/list"
	"slices"
	"sync"
	"time"
)

const (
	// A call keeps its first headSize bytes and its last tailSize.
	headSize = 64 << 10
	tailSize = 64 << 10
	// share is the least that a pinned call is counted as, and so what it can always have.
	share = 16 << 10
	// callCost is what a call takes besides its messages, with two legs, their keys, and room for the usual messages.
	callCost      = 3 << 10
	usualMessages = 24
	// linger is how long after a call's end its messages can still come. It outlasts SIP's timers.
	linger = 40 * time.Second
)

// An Archive keeps the messages of calls and lines, within a number of bytes. It is
// safe for concurrent use, and a nil one keeps nothing.
//
// Each kind of message that no call has claimed has a pool of its own, so none
// can push out another. The rest of the room is the calls'. Those that are up are
// pinned while they fill no more than half of it, and the others go oldest first.
type Archive struct {
	// Export, if it is set before first use, gets every message, wherever it belongs. It must not wait.
	Export func(Filed)

	mu     sync.Mutex
	calls  map[string]*call
	claims map[Key]*Leg
	pools  map[kind]*pool
	loose  list.List // the calls that are not pinned, and have something to give up

	limit, size, pinned int
}

type call struct {
	id             string
	legs           []*Leg
	head, tail     []entry
	size, tailSize int
	full, gap      bool // the head takes no more; something is missing
	ended          time.Time
	pinned, gone   bool
	loose          *list.Element
}

type entry struct {
	Record
	leg *Leg
}

// NewArchive returns an archive of that many bytes.
func NewArchive(size int) *Archive {
	a := &Archive{calls: map[string]*call{}, claims: map[Key]*Leg{}, pools: map[kind]*pool{}, limit: size}
	for k, part := range map[kind]int{lineOwn: 8, dialog: 16, dialling: 16, circuit: 32} {
		a.pools[k] = &pool{limit: size / part, strands: map[Key]*list.Element{}}
		a.limit -= size / part
	}
	return a
}

// Keep files a copy of a message. Each message is given to it once.
func (a *Archive) Keep(r Record, p Place) {
	if a == nil || len(r.Data) == 0 || p == (Place{}) && a.Export == nil {
		return
	}
	r.Data = slices.Clone(r.Data)
	a.mu.Lock()
	c := a.file(r, p)
	a.mu.Unlock()
	switch {
	case a.Export == nil:
	case c != nil:
		a.Export(Filed{record: r, call: c.id})
	default:
		a.Export(Filed{record: r, archive: a, key: p.Key})
	}
}

// KeepAgain files a message in one more place.
func (a *Archive) KeepAgain(r Record, p Place) {
	if a == nil || len(r.Data) == 0 {
		return
	}
	r.Data = slices.Clone(r.Data)
	a.mu.Lock()
	defer a.mu.Unlock()
	a.file(r, p)
}

// file returns the last call that it has given the message to, or nil.
func (a *Archive) file(r Record, p Place) (taker *call) {
	claimant := a.claims[p.Key]
	if claimant != nil && p.Opens && !claimant.call.ended.IsZero() {
		delete(a.claims, p.Key)
		claimant = nil
	}
	for _, l := range [...]*Leg{p.Legs[0], p.Legs[1], claimant} {
		if l != nil && l.call != taker && l.call.takes(r.Time) {
			taker = l.call
			a.add(taker, entry{r, l})
		}
	}
	if waiting := a.pools[p.Key.kind]; waiting != nil {
		if p.Opens {
			waiting.take(p.Key)
		}
		if p.Opens || claimant == nil || taker == nil {
			waiting.add(p.Key, r)
		}
	}
	if taker == nil && p.Line != "" {
		a.pools[lineOwn].add(Key{kind: lineOwn, line: p.Line}, r)
	}
	return taker
}

func (c *call) takes(at time.Time) bool {
	return !c.gone && (c.ended.IsZero() || at.Sub(c.ended) < linger)
}

func (a *Archive) open(id string) *call {
	c := a.calls[id]
	if c == nil {
		c = &call{id: id, pinned: a.pinned+share <= a.limit/2}
		a.calls[id] = c
		if c.pinned {
			a.pinned += share
		}
	}
	return c
}

func (a *Archive) add(c *call, e entry) {
	cost := e.cost()
	// When the pinned calls have grown too large together, each is left its share.
	head, tail := headSize, tailSize
	if c.pinned && a.pinned > a.limit/4*3 {
		head, tail = share/4*3, max(share/4, c.tailSize)
	}
	if c.full = c.full || c.size+cost > head; !c.full {
		if c.head == nil {
			c.head = make([]entry, 0, usualMessages)
		}
		c.head = append(c.head, e)
	} else {
		c.tail, c.tailSize = append(c.tail, e), c.tailSize+cost
		for c.tailSize > tail {
			dropped := c.tail[0].cost()
			c.tail[0] = entry{}
			c.tail, c.tailSize, c.gap, cost = c.tail[1:], c.tailSize-dropped, true, cost-dropped
		}
	}
	a.resize(c, c.size+cost)
}

// resize accounts for a call's new size, and makes room.
func (a *Archive) resize(c *call, size int) {
	if c.pinned {
		a.pinned += max(size, share) - max(c.size, share)
	} else if c.loose == nil {
		c.loose, a.size = a.loose.PushBack(c), a.size+callCost
	}
	a.size, c.size = a.size+size-c.size, size
	for a.size > a.limit && a.loose.Len() > 0 {
		a.evict(a.loose.Front().Value.(*call))
	}
}

// evict drops a call's messages. One that is still up starts again, with a gap.
func (a *Archive) evict(c *call) {
	a.loose.Remove(c.loose)
	a.size -= c.size + callCost
	c.loose, c.head, c.tail, c.size, c.tailSize, c.full, c.gap = nil, nil, nil, 0, 0, false, true
	if c.ended.IsZero() {
		return
	}
	for _, l := range c.legs {
		l.release()
	}
	c.legs, c.gone = nil, true
	delete(a.calls, c.id)
}

// End says that a call has ended. It takes its last messages for a while yet.
func (a *Archive) End(id string) {
	if a == nil {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	c := a.calls[id]
	if c == nil || !c.ended.IsZero() {
		return
	}
	if c.ended = time.Now(); c.pinned {
		c.pinned, a.pinned = false, a.pinned-max(c.size, share)
	} else if c.loose != nil {
		a.loose.MoveToBack(c.loose)
	}
	a.resize(c, c.size)
}

// LostSIP says that some of the host's messages never came. Any call with a dialog may have had one.
func (a *Archive) LostSIP() {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := time.Now()
	for key, l := range a.claims {
		if key.kind == dialog && l.call.takes(now) {
			l.call.gap = true
		}
	}
}

// Call returns a call's messages, oldest first and masked. gap says that some are missing.
func (a *Archive) Call(id string) (records []Record, gap bool) {
	a.mu.Lock()
	if c := a.calls[id]; c != nil {
		for _, e := range slices.Concat(c.head, c.tail) {
			records = append(records, e.Record)
		}
		gap = c.gap
	}
	a.mu.Unlock()
	return publish(records), gap
}

// Line returns a line's latest messages that belong to no call, in the same way.
func (a *Archive) Line(name string) []Record {
	var records []Record
	a.mu.Lock()
	if s := a.pools[lineOwn].find(Key{kind: lineOwn, line: name}); s != nil {
		records = slices.Clone(s.records)
	}
	a.mu.Unlock()
	return publish(records)
}

func publish(records []Record) []Record {
	slices.SortStableFunc(records, func(a, b Record) int { return a.Time.Compare(b.Time) })
	for i, r := range records {
		records[i] = r.Masked()
	}
	return records
}
