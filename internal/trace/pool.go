package trace

import (
	"container/list"
	"slices"
)

const (
	// A strand has at most this many messages, and this many bytes but for its last.
	strandLength = 32
	strandSize   = 16 << 10
	// strandCost is what a strand takes besides its messages.
	strandCost = 320
)

// A pool holds the latest messages of each key, and forgets the keys that have been quiet longest.
type pool struct {
	limit, size int
	strands     map[Key]*list.Element
	order       list.List
}

type strand struct {
	key     Key
	records []Record
	size    int
	gap     bool
}

func (p *pool) find(key Key) *strand {
	if e := p.strands[key]; e != nil {
		return e.Value.(*strand)
	}
	return nil
}

func (p *pool) add(key Key, r Record) {
	e := p.strands[key]
	if e == nil {
		e = p.order.PushBack(&strand{key: key})
		p.strands[key], p.size = e, p.size+strandCost
	}
	p.order.MoveToBack(e)
	s := e.Value.(*strand)
	for len(s.records) == strandLength || len(s.records) > 0 && s.size+r.cost() > strandSize {
		p.drop(s, 0)
		s.gap = true
	}
	s.records, s.size, p.size = append(s.records, r), s.size+r.cost(), p.size+r.cost()
	for p.size > p.limit {
		p.take(p.order.Front().Value.(*strand).key)
	}
}

func (p *pool) drop(s *strand, i int) {
	cost := s.records[i].cost()
	s.records, s.size, p.size = slices.Delete(s.records, i, i+1), s.size-cost, p.size-cost
}

// forget drops one message of a key, if it is there.
func (p *pool) forget(key Key, r Record) {
	if s := p.find(key); s != nil {
		if i := slices.IndexFunc(s.records, r.is); i >= 0 {
			p.drop(s, i)
		}
	}
}

// take removes a key's strand, and returns it or nil.
func (p *pool) take(key Key) *strand {
	e := p.strands[key]
	if e == nil {
		return nil
	}
	s := p.order.Remove(e).(*strand)
	delete(p.strands, key)
	p.size -= strandCost + s.size
	return s
}

// recordCost is what a record takes besides its data, in a slice that has room to grow.
const recordCost = 224

func (r Record) cost() int { return recordCost + cap(r.Data) }

// is reports whether two kept records are one message.
func (r Record) is(other Record) bool { return &r.Data[0] == &other.Data[0] }
