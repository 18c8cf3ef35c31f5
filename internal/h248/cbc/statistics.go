package cbc

import (
	"math"
	"strconv"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
)

// Statistics say how a termination's audio has fared (H.248.1 E.11, E.12).
type Statistics struct {
	// Duration is its time in the context. It travels in seconds.
	Duration time.Duration
	// Sent, Received and Lost count packets. Lost travels as a percentage of those expected.
	Sent, Received, Lost uint64
	// Jitter, and Delay one way, travel in milliseconds.
	Jitter, Delay time.Duration
}

func (s *Statistics) parameters() h248.Parameters {
	loss := math.Round(1e8*float64(s.Lost)/float64(max(s.Lost+s.Received, 1))) / 1e6
	return h248.Parameters{
		h248.Set(h248.StatDuration, h248.Int(int64(s.Duration/time.Second))),
		h248.Set(h248.StatPacketsSent, h248.Int(int64(s.Sent))),
		h248.Set(h248.StatPacketsReceived, h248.Int(int64(s.Received))),
		h248.Set(h248.StatPacketLoss, h248.Value(strconv.FormatFloat(loss, 'f', -1, 64))),
		h248.Set(h248.StatJitter, h248.Int(s.Jitter.Milliseconds())),
		h248.Set(h248.StatDelay, h248.Int(s.Delay.Milliseconds())),
	}
}

// durationOf reads a count of units, which can be neither negative nor so large as to overflow.
func durationOf(v h248.Value, unit time.Duration) time.Duration {
	return time.Duration(min(max(intOf(v), 0), math.MaxInt32) * int64(unit))
}

func readStatistics(ps h248.Parameters) *Statistics {
	if len(ps) == 0 {
		return nil
	}
	count := func(name h248.Name) int64 { return max(intOf(ps.Get(name)), 0) }
	s := &Statistics{
		Duration: durationOf(ps.Get(h248.StatDuration), time.Second),
		Sent:     uint64(count(h248.StatPacketsSent)), Received: uint64(count(h248.StatPacketsReceived)),
		Jitter: durationOf(ps.Get(h248.StatJitter), time.Millisecond), Delay: durationOf(ps.Get(h248.StatDelay), time.Millisecond),
	}
	if loss, err := strconv.ParseFloat(string(ps.Get(h248.StatPacketLoss)), 64); err == nil && loss > 0 && loss < 100 {
		s.Lost = uint64(math.Round(float64(s.Received) * loss / (100 - loss)))
	}
	return s
}
