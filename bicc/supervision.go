package bicc

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
)

// MaxGroup is the most CICs that one group message may act on.
const MaxGroup = 32

// A Range is the CICs of a GRS, a CGB, a CGU or one of their acknowledgements.
type Range struct {
	First CIC
	Count int
	// Status has a bit for each CIC, the first in bit 1 of the first octet. A GRS has none.
	Status []byte
}

// NewRange returns a range whose status marks the CICs for which marked is true.
func NewRange(first CIC, count int, marked func(CIC) bool) Range {
	r := Range{first, count, make([]byte, (count+7)/8)}
	for i := range count {
		if marked(first + CIC(i)) {
			r.Status[i/8] |= 1 << (i % 8)
		}
	}
	return r
}

// All yields each CIC, and whether the status marks it.
func (r Range) All() iter.Seq2[CIC, bool] {
	return func(yield func(CIC, bool) bool) {
		for i := 0; i < r.Count && yield(r.First+CIC(i), i/8 < len(r.Status) && r.Status[i/8]>>(i%8)&1 != 0); i++ {
		}
	}
}

// Param returns the range and status parameter of a message on the CIC r.First.
func (r Range) Param() Param {
	return Param{RangeAndStatus, append([]byte{byte(r.Count - 1)}, r.Status...)}
}

// Range reads the range and status of a group message, and checks it as Q.1902.4 13.3 asks.
func (m *Message) Range() (Range, error) {
	value := m.Get(RangeAndStatus)
	if len(value) == 0 {
		return Range{}, fmt.Errorf("bicc: the range %w", ErrOverrun)
	}
	r := Range{First: m.CIC, Count: int(value[0]) + 1}
	affected := r.Count
	if m.Type != GRS {
		size := (r.Count + 7) / 8
		if len(value) <= size {
			return Range{}, fmt.Errorf("bicc: the status %w", ErrOverrun)
		}
		r.Status, affected = slices.Clone(value[1:1+size]), 0
		for _, marked := range r.All() {
			if marked {
				affected++
			}
		}
	}
	if affected > MaxGroup || uint64(r.First)+uint64(value[0]) > math.MaxUint32 {
		return Range{}, errors.New("bicc: the range is too long")
	}
	return r, nil
}

// A Supervision says why CICs are blocked.
type Supervision uint8

// Blocking for maintenance leaves calls alone. A hardware failure has ended them.
const (
	Maintenance     Supervision = 0
	HardwareFailure Supervision = 1
)

// Param returns s as a parameter.
func (s Supervision) Param() Param { return Param{SupervisionType, []byte{byte(s)}} }

// Supervision returns why a CGB, a CGU or one of their acknowledgements blocks or unblocks.
func (m *Message) Supervision() Supervision { return Supervision(m.octet(SupervisionType) & 3) }
