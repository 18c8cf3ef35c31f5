package csf

import (
	"errors"
	"fmt"
	"log/slog"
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
	return append(bicc.SpeechCall(false), called)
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
			time.Sleep(t5 + t16 + time.Second)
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
			_, _, _ = s.dial(), s.dial(), s.dial()
			s.peer(1, bicc.RSC)
			s.peer(2, bicc.GRS, bicc.Param{Code: bicc.RangeAndStatus, Value: []byte{1}})
		}, "IAM1 IAM2 IAM3 released:41 RLC1 released:41 released:41 GRA2", 0},
		"link lost": {func(s *script) {
			_ = s.dial()
			s.loop.Do(func() { s.SetAvailable(false) })
			time.Sleep(time.Hour)
			s.loop.Do(func() { s.SetAvailable(true) })
			s.peer(1, bicc.RLC)
		}, "IAM1 released:38 RSC1", 0},
		"surprises": {func(s *script) {
			s.peer(1, bicc.REL, busy)
			s.peer(1, bicc.RLC)
			s.peer(2, bicc.ANM)
			s.peer(3, 0xee)
			s.peer(4, bicc.IAM, iam()...)
		}, "RLC1 RSC2 CFN3", 1},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := &script{loop: loop.New(slog.Default(), 8)}
				defer s.loop.Stop()
				s.Group = NewGroup(Config{
					First: 1, Last: 3, After: s.loop.After,
					Incoming: func(*Call) Handler { return s },
					Send:     func(cic bicc.CIC, m []byte) { s.log = append(s.log, fmt.Sprintf("%s%d", bicc.MessageType(m[4]), cic)) },
				})
				s.SetAvailable(true)
				tc.play(s)
				synctest.Wait()
				if got := strings.Join(s.log, " "); got != tc.want || s.Stats().Busy != tc.busy {
					t.Errorf("got %q with %d busy, want %q with %d", got, s.Stats().Busy, tc.want, tc.busy)
				}
			})
		})
	}
}
