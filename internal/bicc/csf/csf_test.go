package csf

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/loop"
)

// A script plays the peer and the user, and logs what the group does to each.
type script struct {
	*Group
	loop *loop.Loop
	log  []string
	call *Call
}

func (s *script) Receive(m *bicc.Message) { s.log = append(s.log, "up:"+m.Type.String()) }
func (s *script) Released(c bicc.Cause)   { s.log = append(s.log, fmt.Sprint("released:", c.Value)) }

func iam() []bicc.Param {
	called, _ := bicc.Number{Digits: "1"}.Param(bicc.CalledNumber)
	return append(bicc.SpeechCall().Params(), called)
}

func (s *script) dial() (err error) {
	s.loop.Do(func() { s.call, err = s.Dial(iam(), s) })
	return err
}

func (s *script) peer(cic bicc.CIC, t bicc.MessageType, params ...bicc.Param) {
	data, err := (&bicc.Message{CIC: cic, Type: t, Params: params}).AppendBinary(nil)
	if err != nil {
		panic(err)
	}
	s.loop.Do(func() { s.Group.Receive(data) })
}

func (s *script) release() { s.loop.Do(func() { s.call.Release(own(16)) }) }

// marking returns the script's three CICs, with those marked.
func marking(cics ...bicc.CIC) bicc.Range {
	return bicc.NewRange(1, 3, func(cic bicc.CIC) bool { return slices.Contains(cics, cic) })
}

func TestCallControl(t *testing.T) {
	acm, busy := bicc.Progress{}.Params(bicc.ACM), own(17).Param()
	for name, tc := range map[string]struct {
		play func(s *script)
		want string
		busy int
	}{
		"answered and released": {func(s *script) {
			_ = s.dial()
			s.peer(1, bicc.ACM, acm...)
			s.peer(1, bicc.ACM, acm...)
			s.peer(1, bicc.ANM)
			time.Sleep(time.Hour)
			s.peer(1, bicc.REL, busy)
		}, "IAM1 up:ACM up:ANM RLC1 released:17", 0},
		"T7": {func(s *script) {
			_ = s.dial()
			time.Sleep(t7 + time.Second)
			s.peer(1, bicc.RLC)
		}, "IAM1 REL1 released:102", 0},
		"T8": {func(s *script) {
			params := iam()
			params[0].Value = []byte{0x08}
			s.peer(2, bicc.IAM, params...)
			time.Sleep(t8 + time.Second)
		}, "up:IAM REL2 released:41", 1},
		"T9": {func(s *script) {
			_ = s.dial()
			s.peer(1, bicc.ACM, acm...)
			time.Sleep(t9 + time.Second)
		}, "IAM1 up:ACM REL1 released:19", 1},
		"T1, then T5": {func(s *script) {
			_ = s.dial()
			s.release()
			time.Sleep(longRepeat + shortRepeat + time.Second)
			s.peer(1, bicc.RLC)
		}, "IAM1 " + strings.Repeat("REL1 ", 20) + "RSC1 RSC1", 0},
		"crossing releases": {func(s *script) {
			_ = s.dial()
			s.release()
			s.peer(1, bicc.REL, busy)
		}, "IAM1 REL1 RLC1", 1},
		"dual seizure won": {func(s *script) {
			_ = s.dial()
			s.peer(1, bicc.IAM, iam()...)
		}, "IAM1", 1},
		"dual seizure lost": {func(s *script) {
			_, _ = s.dial(), s.dial()
			s.peer(2, bicc.IAM, iam()...)
		}, "IAM1 IAM2 IAM3 up:IAM", 3},
		"full": {func(s *script) {
			for s.dial() == nil {
			}
			if !errors.Is(s.dial(), ErrNoCircuit) {
				s.log = nil
			}
		}, "IAM1 IAM2 IAM3", 3},
		"reset by the peer": {func(s *script) {
			_, _ = s.dial(), s.dial()
			s.peer(1, bicc.ANM)
			s.peer(1, bicc.RSC)
			s.peer(2, bicc.GRS, bicc.Range{Count: 2}.Param()) // which the second call has got nowhere on
		}, "IAM1 IAM2 up:ANM RLC1 released:41 GRA2 IAM3", 1},
		"T6": {func(s *script) {
			_ = s.dial()
			s.peer(1, bicc.SUS, bicc.Suspension(true))
			s.peer(1, bicc.ANM)
			s.peer(1, bicc.SUS, bicc.Suspension(true))
			s.peer(1, bicc.RES, bicc.Suspension(true))
			s.peer(1, bicc.SUS, bicc.Suspension(false))
			time.Sleep(time.Hour)
			s.peer(1, bicc.SUS, bicc.Suspension(true))
			time.Sleep(t6 + time.Second)
		}, "IAM1 up:ANM up:SUS up:RES up:SUS up:SUS REL1 released:102", 1},
		"T22, then T23": {func(s *script) {
			s.loop.Do(s.Reset)
			if time.Sleep(3*longRepeat + time.Second); s.dial() == nil {
				return
			}
			s.peer(1, bicc.GRA, marking(1, 2).Param())
			_ = s.dial()
		}, strings.Repeat("GRS1 ", 23) + "IAM3", 1},
		"blocked by the peer": {func(s *script) {
			_, _ = s.dial(), s.dial()
			s.peer(1, bicc.ANM)
			s.peer(1, bicc.CGB, bicc.Maintenance.Param(), marking(1, 2).Param())
			s.peer(2, bicc.RLC)
			_ = s.dial()
			s.peer(1, bicc.CGU, bicc.Maintenance.Param(), marking(2).Param())
			_ = s.dial()
			s.peer(1, bicc.CGB, bicc.HardwareFailure.Param(), marking(1).Param())
		}, "IAM1 IAM2 up:ANM CGBA1 IAM3 REL2 CGUA1 IAM2 CGBA1 released:41", 2},
		"blocked by us": {func(s *script) {
			s.loop.Do(func() { s.Block(1, 2, bicc.Maintenance) })
			time.Sleep(shortRepeat + time.Second)
			s.peer(1, bicc.CGBA, bicc.Maintenance.Param(), marking(1, 2).Param())
			s.peer(2, bicc.IAM, iam()...)
			s.peer(2, bicc.RSC)
			_ = s.dial()
			s.loop.Do(func() { s.Unblock(1, 3, bicc.Maintenance) })
			s.peer(1, bicc.CGUA, bicc.Maintenance.Param(), marking(1, 2, 3).Param())
			s.peer(3, bicc.ANM)
			time.Sleep(time.Hour)
		}, "CGB1 CGB1 CGB1 CGB1 RLC2 IAM3 CGU1 up:ANM", 1},
		"unequipped": {func(s *script) {
			_ = s.dial()
			for cic := range bicc.CIC(5) {
				s.peer(cic, bicc.UCIC)
			}
		}, "IAM1 IAM2 IAM3 released:41", 0},
		"a short outage": {func(s *script) {
			_, _ = s.dial(), s.dial()
			s.peer(1, bicc.ANM)
			s.peer(2, bicc.ANM)
			s.loop.Do(func() { s.SetAvailable(false) })
			s.release()
			time.Sleep(s.cfg.Grace - time.Second)
			s.loop.Do(func() { s.SetAvailable(true) })
			s.peer(2, bicc.RLC)
			time.Sleep(time.Hour)
		}, "IAM1 IAM2 up:ANM up:ANM REL2", 1},
		"reserved CICs": {func(s *script) {
			s.cfg.Reserved = 2
			_, _ = s.dial(), s.dial()
			s.loop.Do(func() { _, _ = s.Dial(append(bicc.Indicators{Category: bicc.Priority}.Params(), iam()[4]), s) })
		}, "IAM1 IAM2", 2},
		"segments": {func(s *script) {
			long := bicc.BAT{bicc.Tunnelled(make([]byte, 600))}.Param()
			for cic, lost := range []int{1: -1, 2: 1, 3: 2} {
				segments, _ := (&bicc.Message{CIC: bicc.CIC(cic), Type: bicc.IAM, Params: append(iam(), long)}).Segment(1)
				for i, data := range segments {
					if i != lost && cic > 0 {
						s.loop.Do(func() { s.Group.Receive(data) })
					}
					if i == 0 && cic == 1 {
						s.peer(1, bicc.COT, bicc.Continuity())
					}
				}
			}
			time.Sleep(tReassembly - time.Second)
			s.peer(2, bicc.RLC)
			time.Sleep(2 * time.Second)
		}, "APM1 up:IAM up:COT APM2 REL2 APM3 REL3", 2},
		"unknown parameters": {func(s *script) {
			odd := bicc.Param{Code: 0xf4, Value: []byte{1}}
			told := func(instruction byte) bicc.Param {
				return bicc.Param{Code: bicc.ParameterCompatibility, Value: []byte{0xf4, instruction}}
			}
			s.peer(1, bicc.IAM, append(iam(), odd)...)
			s.peer(1, bicc.APM, odd, told(0x90))
			s.peer(1, bicc.APM, odd, told(0x8c))
			s.peer(1, bicc.APM, odd, told(0x80))
			s.peer(2, bicc.IAM, append(iam(), odd, told(0x82))...)
			s.peer(3, bicc.REL, busy, odd)
		}, "CFN1 up:IAM up:APM CFN1 REL1 released:99 REL2 RLC3", 2},
		"link lost": {func(s *script) {
			_ = s.dial()
			s.loop.Do(func() { s.SetAvailable(false) })
			time.Sleep(time.Hour)
			s.loop.Do(func() { s.SetAvailable(true) })
			s.peer(1, bicc.RLC)
		}, "IAM1 released:38 RSC1", 0},
		"a call while the GRA is overdue": {func(s *script) {
			s.loop.Do(s.Reset)
			s.peer(2, bicc.IAM, iam()...)
			time.Sleep(shortRepeat + time.Second)
			s.peer(1, bicc.RLC)
			s.peer(3, bicc.RLC)
			time.Sleep(time.Hour)
			_ = s.dial()
		}, "GRS1 up:IAM RSC1 RSC3 IAM1", 2},
		"RSC ends a hardware block": {func(s *script) {
			s.peer(1, bicc.CGB, bicc.HardwareFailure.Param(), marking(1, 2, 3).Param())
			s.peer(2, bicc.RSC)
			_ = s.dial()
		}, "CGBA1 RLC2 IAM2", 1},
		"an IAM that is not a first segment": {func(s *script) {
			s.peer(1, bicc.IAM, append(iam(), bicc.Param{Code: bicc.ApplicationTransport, Value: []byte{0x85, 0x81, 0x00, 0x87, 0, 0}})...)
			s.peer(1, bicc.RLC)
		}, "REL1", 0},
		"no T9 or T6 for a priority call": {func(s *script) {
			s.loop.Do(func() { _, _ = s.Dial(append(bicc.Indicators{Category: bicc.Priority}.Params(), iam()[4]), s) })
			s.peer(1, bicc.ACM, acm...)
			time.Sleep(time.Hour)
			s.peer(1, bicc.ANM)
			s.peer(1, bicc.SUS, bicc.Suspension(true))
			time.Sleep(time.Hour)
		}, "IAM1 up:ACM up:ANM up:SUS", 1},
		"a repeat attempt has all that was sent": {func(s *script) {
			_ = s.dial()
			s.loop.Do(func() { _ = s.call.Send(bicc.COT, bicc.Continuity()) })
			s.peer(1, bicc.RSC)
		}, "IAM1 COT1 RLC1 IAM2 COT2", 1},
		"a COT that reports a failure": {func(s *script) {
			s.peer(2, bicc.IAM, append(bicc.Indicators{ExpectsCOT: true}.Params(), iam()[4])...)
			s.peer(2, bicc.COT, bicc.Param{Code: bicc.ContinuityIndicators, Value: []byte{0}})
			time.Sleep(t8 + time.Second)
		}, "up:IAM REL2 released:41", 1},
		"CFN ends no call, but a stray RLC does": {func(s *script) {
			_ = s.dial()
			s.peer(1, bicc.CFN, own(99).Param())
			s.peer(1, bicc.ANM)
			s.peer(1, bicc.RLC)
		}, "IAM1 up:ANM REL1 released:111", 1},
		"an unknown element is reported": {func(s *script) {
			s.peer(2, bicc.IAM, append(iam(), bicc.BAT{{ID: 0x70, Compatibility: 0x85}}.Param())...)
		}, "APM2 up:IAM", 1},
		"UCIC for a GRS": {func(s *script) {
			s.loop.Do(s.Reset)
			s.peer(1, bicc.UCIC)
			time.Sleep(time.Hour)
			_ = s.dial()
			s.peer(3, bicc.RSC)
			_ = s.dial()
		}, "GRS1 RLC3 IAM3", 1},
		"a GRS for CICs that we do not have": {func(s *script) {
			s.peer(4, bicc.GRS, bicc.Range{Count: 2}.Param())
			s.peer(0, bicc.GRS, bicc.Range{Count: 2}.Param())
		}, "UCIC4 GRA0", 0},
		"surprises": {func(s *script) {
			s.peer(1, bicc.REL, busy)
			s.peer(1, bicc.RLC)
			s.peer(2, bicc.ANM)
			s.peer(3, 0xee)
			s.peer(4, bicc.IAM, iam()...)
		}, "RLC1 RSC2 CFN3 UCIC4", 1},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := &script{loop: loop.New(slog.Default(), 8)}
				defer s.loop.Stop()
				s.Group = NewGroup(Config{
					First: 1, Last: 3, After: s.loop.After, Grace: 30 * time.Second,
					Incoming: func(*Call) Handler { return s },
					Send:     func(cic bicc.CIC, m []byte) { s.log = append(s.log, fmt.Sprintf("%s%d", bicc.MessageType(m[4]), cic)) },
				})
				s.loop.Do(func() { s.SetAvailable(true) })
				s.peer(1, bicc.GRA, marking().Param())
				s.log = nil
				tc.play(s)
				synctest.Wait()
				if got := strings.Join(s.log, " "); got != tc.want || s.Stats().Busy != tc.busy {
					t.Errorf("got %q with %d busy, want %q with %d", got, s.Stats().Busy, tc.want, tc.busy)
				}
			})
		})
	}
}
