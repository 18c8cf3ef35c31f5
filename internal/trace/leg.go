package trace

import "slices"

// maxClaims bounds a leg's keys. One more takes the place of the latest.
const maxClaims = 32

// A Leg is one leg's part of a call's trace. Its methods do nothing on a nil one.
type Leg struct {
	archive *Archive
	call    *call
	keys    []Key
}

// NewLeg adds a leg to a call's trace, which it starts if need be. That lasts until [Archive.End] at least.
func (a *Archive) NewLeg(id string) *Leg {
	if a == nil {
		return nil
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	l := &Leg{archive: a, call: a.open(id)}
	l.call.legs = append(l.call.legs, l)
	return l
}

// Claimant returns the leg that has claimed a key, or nil.
func (a *Archive) Claimant(key Key) *Leg {
	if a == nil {
		return nil
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.claims[key]
}

// with runs f under the archive's lock, if the leg's call is still kept.
func (l *Leg) with(f func(*Archive)) {
	if l == nil {
		return
	}
	l.archive.mu.Lock()
	defer l.archive.mu.Unlock()
	if !l.call.gone {
		f(l.archive)
	}
}

// Call returns the id of the leg's call.
func (l *Leg) Call() (id string) {
	l.with(func(*Archive) { id = l.call.id })
	return id
}

// Claim adopts a key's messages, and takes all that follow until another leg claims it.
func (l *Leg) Claim(key Key) {
	l.with(func(a *Archive) {
		if !slices.Contains(l.keys, key) {
			if last := maxClaims - 1; len(l.keys) > last {
				l.unclaim(l.keys[last])
				l.keys = l.keys[:last]
			}
			l.keys = append(l.keys, key)
		}
		a.claims[key] = l
		l.adopt(key)
	})
}

// Adopt takes the messages that wait under a key.
func (l *Leg) Adopt(key Key) { l.with(func(*Archive) { l.adopt(key) }) }

func (l *Leg) adopt(key Key) {
	a, c := l.archive, l.call
	waiting := a.pools[key.kind]
	if waiting == nil {
		return
	}
	s := waiting.take(key)
	if s == nil {
		return
	}
	c.gap = c.gap || s.gap
	for _, r := range s.records {
		if key.line != "" {
			a.pools[lineOwn].forget(Key{kind: lineOwn, line: key.line}, r)
		}
		if !c.gone && !slices.ContainsFunc(c.head, func(e entry) bool { return e.is(r) }) {
			a.add(c, entry{r, l})
		}
	}
}

// Move puts the leg in another call, whose trace then has its messages from the beginning too.
func (l *Leg) Move(id string) {
	l.with(func(a *Archive) {
		old, c := l.call, a.open(id)
		old.legs = slices.DeleteFunc(old.legs, func(other *Leg) bool { return other == l })
		l.call, c.legs, c.gap = c, append(c.legs, l), c.gap || old.gap
		for _, e := range slices.Concat(old.head, old.tail) {
			if e.leg == l {
				a.add(c, e)
			}
		}
	})
}

func (l *Leg) release() {
	for _, key := range l.keys {
		l.unclaim(key)
	}
	l.keys = nil
}

func (l *Leg) unclaim(key Key) {
	if l.archive.claims[key] == l {
		delete(l.archive.claims, key)
	}
}
