package transaction

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/loop"
)

const header = "!/1 [192.0.2.1]:2944 "

var audit = []h248.Action{{Commands: []h248.Command{{Verb: h248.AuditValue, Termination: h248.Root}}}}

// A script plays the peer and the owner, and logs what the layer does to each.
type script struct {
	*Layer[string]
	loop *loop.Loop
	peer Peer[string]
	log  []string
	sent [][]byte
	at   []time.Time
	held []func(h248.Transaction) // the replies of slow requests
	slow bool
}

func play(t *testing.T, body func(*testing.T, *script)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		s := &script{loop: loop.New(slog.Default(), 8), peer: Peer[string]{Addr: "peer"}}
		defer s.loop.Stop()
		s.Layer = New(Config[string]{
			MID: "[192.0.2.2]:2944", After: s.loop.After, Send: s.record,
			Complaint: func(_ string, err *h248.Error) { s.log = append(s.log, fmt.Sprint("complaint:", err.Code)) },
			Handle: func(r *Request[string], reply func(h248.Transaction)) {
				if s.log = append(s.log, fmt.Sprint("run", r.ID)); s.slow {
					s.held = append(s.held, reply)
				} else {
					reply(h248.Transaction{Actions: audit})
				}
			},
		})
		s.jitter, s.lastID = rand.New(rand.NewPCG(1, 1)).Int64N, 0
		body(t, s)
	})
}

func (s *script) record(to string, message []byte) {
	m, err := h248.Parse(message)
	if err != nil {
		panic(err)
	}
	var entry string
	if m.Error != nil {
		entry = fmt.Sprint("ER", m.Error.Code)
	}
	for _, t := range m.Transactions {
		if t.Kind == h248.Ack {
			t.ID = t.Acks[0].First
		}
		if entry += fmt.Sprint([]string{"", "T", "PN", "P", "K"}[t.Kind], t.ID); t.ImmAckRequired {
			entry += "IA"
		}
		if t.Error != nil {
			entry += fmt.Sprint("ER", t.Error.Code)
		}
	}
	if to != "peer" {
		entry += "@" + to
	}
	s.log, s.sent, s.at = append(s.log, entry), append(s.sent, message), append(s.at, time.Now())
}

func (s *script) from(addr, message string) { s.loop.Do(func() { s.Receive(addr, []byte(message)) }) }
func (s *script) hear(transactions string)  { s.from("peer", header+transactions) }

func (s *script) finish(t h248.Transaction) { s.loop.Do(func() { s.held[0](t) }) }

func (s *script) ask(actions []h248.Action) (abandon func()) {
	s.loop.Do(func() {
		abandon = s.Send(&s.peer, actions, func(r *Reply, err error) {
			outcome := "unsent"
			for name, kind := range map[string]error{"timeout": ErrTimeout, "pendings": ErrTooManyPendings, "unreadable": ErrUnreadable, "refused": ErrRefused} {
				if errors.Is(err, kind) {
					outcome = name
				}
			}
			if err == nil {
				outcome = fmt.Sprint("reply", r.ID)
			}
			s.log = append(s.log, outcome)
		})
	})
	return abandon
}

func (s *script) saw(entry string) (found bool) {
	s.loop.Do(func() { found = slices.Contains(s.log, entry) })
	return found
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func request(id int) string { return fmt.Sprintf("T=%d{C=-{AV=ROOT{AT{}}}}", id) }

const firstReply = "P=1{C=-{AV=ROOT}}"

func registration(stamp string) string {
	return `T=1{C=-{SC=ROOT{SV{MT=RS,RE="901",` + stamp + `}}}}`
}

func TestScripts(t *testing.T) {
	for name, tc := range map[string]struct {
		play func(s *script)
		want string
	}{
		"a cold boot counts afresh, though the last one is forgotten": {func(s *script) {
			s.hear(request(2))
			s.hear(registration("20260101T00000000"))
			s.hear(request(2))
		}, "run2 P2 run1 P1 run2 P2"},
		"a repeat gets the same reply, until LONG-TIMER": {func(s *script) {
			s.hear(request(1))
			pass(30 * time.Second)
			s.from("other", header+request(1))
			pass(time.Second)
			s.hear(request(1))
		}, "run1 P1 P1@other run1 P1"},
		"each mId has its own ids": {func(s *script) {
			s.hear(request(1))
			s.from("peer", "!/1 <other> K{1}"+request(1))
			s.hear(request(1))
		}, "run1 P1 run1 P1 P1"},
		"several in a message, and acks": {func(s *script) {
			s.hear(request(1) + request(2) + request(3) + request(4) + "K{1,3-4}")
			s.hear("K{5-4294967295}" + request(1) + request(2) + request(3))
		}, "run1 P1 run2 P2 run3 P3 run4 P4 P2"},
		"a peer that restarts with the same ids": {func(s *script) {
			s.hear(registration("20260101T00000000") + request(2))
			s.hear(registration("20260101T00000000") + request(2))
			s.hear(registration("20260101T00000500") + request(2))
		}, "run1 P1 run2 P2 P1 P2 run1 P1 run2 P2"},
		"a slow request": {func(s *script) {
			s.slow = true
			s.hear(request(1))
			s.hear(request(1))
			pass(time.Second)
			s.finish(h248.Transaction{Actions: audit})
			s.finish(h248.Transaction{Actions: audit})
			pass(10 * time.Second)
		}, "run1 PN1 PN1 P1IA"},
		"one that never ends": {func(s *script) {
			s.slow = true
			s.hear(request(1) + request(1))
			pass(time.Minute)
			s.finish(h248.Transaction{Actions: audit})
		}, "run1 " + strings.Repeat("PN1 ", 6) + "P1IAER506"},
		"too many running": {func(s *script) {
			s.running = maxRunning
			s.hear(request(1))
			s.running = 0
			s.hear(request(1) + request(2))
		}, "P1ER510 P1ER510 run2 P2"},
		"a reply that cannot be written": {func(s *script) {
			s.slow = true
			s.hear(request(1))
			s.finish(h248.Transaction{Actions: []h248.Action{{}}})
		}, "run1 P1ER500"},
		"or is too long": {func(s *script) {
			s.slow, s.cfg.MaxSize = true, 200
			s.hear(request(1))
			s.finish(h248.Transaction{Actions: slices.Repeat(audit, 20)})
		}, "run1 P1ER533"},
		"a bad transaction among good ones": {func(s *script) {
			s.hear(request(1) + "T=2{C=-{AV=ROOT{AT{=}}}}" + request(3))
		}, "run1 P1 run3 P3 P2ER442"},
		"errors about a whole message are few, and never answered": {func(s *script) {
			s.hear(`ER=400{"what?"}`)
			for range 100 {
				s.from("peer", "hello")
			}
		}, "complaint:400" + strings.Repeat(" ER400", maxComplaints)},
		"a reply ends the repeats": {func(s *script) {
			s.ask(audit)
			pass(200 * time.Millisecond)
			s.from("stranger", header+firstReply)
			s.hear(firstReply + firstReply + "PN=1{}")
			pass(time.Minute)
		}, "T1 T1 reply1"},
		"a Pending slows them": {func(s *script) {
			s.ask(audit)
			s.hear("PN=1{}")
			pass(1600 * time.Millisecond)
			s.hear("PN=1{}")
			pass(1700 * time.Millisecond)
			s.hear("P=1{IA,C=-{AV=ROOT}}")
			s.hear("P=1{IA,C=-{AV=ROOT}}")
		}, "T1 T1 K1 reply1 K1"},
		"a simple timer on a reliable transport": {func(s *script) {
			s.cfg.Reliable = true
			s.ask(audit)
			pass(time.Minute)
		}, "T1 T1 T1 T1 T1 timeout"},
		"a connection comes up": {func(s *script) {
			s.ask(audit)
			s.loop.Do(s.ask(audit))
			s.ask(audit)
			s.loop.Do(func() { s.Repeat("peer"); s.Repeat("other") })
		}, "T1 T2 T3 T1 T3"},
		"repeats follow the peer": {func(s *script) {
			s.ask(audit)
			s.loop.Do(func() { s.peer.Addr = "other" })
			pass(200 * time.Millisecond)
			s.from("other", header+firstReply)
		}, "T1 T1@other reply1"},
		"an unreadable reply": {func(s *script) {
			s.ask(audit)
			s.hear("P=1{C=-{=}}")
		}, "T1 unreadable"},
		"a request that is refused twice": {func(s *script) {
			s.ask(audit)
			s.hear("ER=406{}")
			s.hear("ER=406{}")
			pass(200 * time.Millisecond)
			s.hear("ER=406{}")
		}, "T1 complaint:406 complaint:406 T1 complaint:406 refused"},
		"a request that cannot be written": {func(s *script) { s.ask(nil) }, "unsent"},
	} {
		t.Run(name, func(t *testing.T) {
			play(t, func(t *testing.T, s *script) {
				tc.play(s)
				if pass(0); strings.Join(s.log, " ") != tc.want {
					t.Errorf("got %q, want %q", strings.Join(s.log, " "), tc.want)
				}
			})
		})
	}
}

func TestBackOff(t *testing.T) {
	play(t, func(t *testing.T, s *script) {
		s.ask(audit)
		if pass(20*time.Second - 1); s.saw("timeout") {
			t.Fatal("it gave up before T-MAX")
		}
		if pass(1); s.log[len(s.log)-1] != "timeout" || len(s.at) < 8 {
			t.Fatalf("got %q", s.log)
		}
		for i, most := 1, 200*time.Millisecond; i < len(s.at); i, most = i+1, min(2*most, 4*time.Second) {
			if wait := s.at[i].Sub(s.at[i-1]); wait < most/2 || wait > most || i > 1 && wait == most {
				t.Errorf("wait %d was %v, want a jittered one of up to %v", i, wait, most)
			}
		}
	})
}

func TestPendingsCannotKeepARequestForEver(t *testing.T) {
	play(t, func(t *testing.T, s *script) {
		began := time.Now()
		for s.ask(audit); !s.saw("pendings") && time.Since(began) < time.Hour; pass(time.Second) {
			s.hear("PN=1{}")
		}
		if took := time.Since(began); took != 25*time.Second {
			t.Errorf("it lasted %v, want T-MAX from the sixth Pending", took)
		}
	})
}

func TestVersionsAndEncodings(t *testing.T) {
	play(t, func(t *testing.T, s *script) {
		id := h248.TransactionID(0)
		for _, e := range []h248.Encoding{h248.Text, h248.Compact, h248.BER} {
			for version := 1; version <= 2; version++ {
				id++
				m := &h248.Message{Version: version, MID: "<mg>", Transactions: []h248.Transaction{{Kind: h248.Request, ID: id, Actions: audit}}}
				theirs, _ := m.Append(nil, e)
				s.from("peer", string(theirs))
				s.peer.Encoding, s.peer.Version = e, version
				s.ask(audit)
				for _, ours := range s.sent[len(s.sent)-2:] {
					if m, _ := h248.Parse(ours); h248.Detect(ours) != e || m.Version != version {
						t.Errorf("want %v and version %d, got %q", e, version, ours)
					}
				}
			}
		}
		s.from("peer", "!/3 <mg> "+request(9))
		if last := s.log[len(s.log)-1]; !strings.HasSuffix(last, "ER406") || s.saw("run9") {
			t.Errorf("version 3 drew %q", s.log)
		}
	})
}

func TestIDsDoNotRepeatAcrossARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		before := New(Config[string]{}).lastID
		time.Sleep(time.Second)
		if after := New(Config[string]{}).lastID; after-before != 100_000 {
			t.Errorf("in a second the first id went from %d to %d", before, after)
		}
	})
}

func TestHistoryIsBounded(t *testing.T) {
	for _, reply := range [][]byte{{1}, make([]byte, h248.MaxSize)} {
		h := newHistory[string](0)
		for id := range h248.TransactionID(maxHistory + 10) {
			h.lookup("mg", id)
			in := &incoming[string]{mid: "mg", id: id}
			h.add(in)
			h.keep(in, reply)
		}
		if n := len(h.senders["mg"]); n > maxHistory || (n-1)*len(reply) > maxHistoryOctets || h.octets != n*len(reply) {
			t.Errorf("it holds %d replies of %d octets, and counts %d", n, len(reply), h.octets)
		}
	}
}
