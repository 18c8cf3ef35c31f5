//go:build interop || soak

package integration

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/plugin"
)

const (
	londonNumber = "442079460000"
	// firstKey is how soon a subscriber dials. Keys are lost in the 200 ms of dial tone that a redirected line hears first.
	firstKey = 250 * time.Millisecond
	// A call that may fail gives up soon, since its node may be dead.
	trafficPatience = 2 * time.Second
	callPatience    = 20 * time.Second
)

// An ordeal puts a region through every fault, under calls.
type ordeal struct {
	*region
	// callers is how many calls are being made at any time, on the last lines.
	callers int
	// takeOver is the longest that any line of a dead node has been without an agent.
	takeOver time.Duration

	mu       sync.Mutex
	answered map[string]int // by caller
}

func newOrdeal(r *region, lines, callers int) *ordeal {
	r.startNATS(3, "")
	for range 3 {
		r.newNode()
	}
	r.provision(lines)
	r.open()
	o := &ordeal{region: r, callers: callers, answered: map[string]int{}}
	o.allIsWell()
	return o
}

func (o *ordeal) run() {
	a, b, c := o.nodes[0], o.nodes[1], o.nodes[2]
	o.step("kill a node", a, someMayFail, func() { o.killNode(b) })
	o.step("start it again", a, noneMayFail, func() {
		b.start()
		o.awaitShares()
	})
	o.step("cut a node off from NATS", c, noneMayFail, func() {
		before := o.linesOf(c)
		o.cutFromNATS(c, true)
		o.awaitAlarm(a, "node c is cut off from NATS")
		o.awaitAlarm(c, "this node is cut off from NATS")
		time.Sleep(3 * time.Second) // to the end of its lease
		if after := o.linesOf(c); !slices.Equal(before, after) {
			o.Fatalf("it had %d lines, and has %d", len(before), len(after))
		}
	})
	o.step("cut it off from everything, and heal it", a, someMayFail, func() {
		theirs := o.linesOf(c)
		o.cutFromAll(c, true)
		o.awaitOthers(theirs, c)
		o.cutFromAll(c, false)
		o.cutFromNATS(c, false)
		o.awaitShares()
	})
	o.hasEachRecordOnce()
	o.step("kill the NATS server that leads", b, noneMayFail, func() {
		o.leader().kill()
		o.hasEachRecordOnce()
	})
	o.step("kill all of NATS", b, noneMayFail, func() {
		for _, s := range o.servers {
			s.kill()
		}
		for _, n := range o.nodes {
			o.awaitAlarm(n, "this node is cut off from NATS")
		}
	})
	if a.status().RecordsWaiting == 0 {
		o.Fatal("no record waits for NATS")
	}
	o.step("start NATS again, and add a node", c, noneMayFail, func() {
		for _, s := range o.servers {
			s.start()
		}
		o.newNode().start()
		o.awaitShares()
	})
	o.step("drain a node", a, someMayFail, func() {
		o.tandem(a, "drain")
		o.awaitShares()
	})
	if left := len(o.linesOf(a)); left > 0 {
		o.Fatalf("the drained node has %d lines", left)
	}
	o.hasEachRecordOnce()
}

// A harm is what a step may do to the calls that are placed meanwhile.
type harm bool

const (
	someMayFail harm = true
	noneMayFail harm = false
)

// step does one thing under calls. One of those, between two lines of a node, has to outlive it.
func (o *ordeal) step(name string, survivor *clusterNode, harmful harm, do func()) {
	o.Helper()
	patience, complain := callPatience, o.Errorf
	if harmful {
		patience, complain = trafficPatience, func(string, ...any) {}
	}
	began, theirs := time.Now(), o.quietLinesOf(survivor)
	from, to := theirs[0], theirs[1]
	check(o.T, o.connect(from, to, callPatience))
	ctx, stop := context.WithCancel(o.Context())
	var traffic sync.WaitGroup
	var made, failed atomic.Int64
	defer traffic.Wait()
	defer stop()
	for i := range o.callers {
		own := o.lines[len(o.lines)-(i+1)*linesPerCaller:][:linesPerCaller]
		traffic.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
				pair := rand.Perm(len(own))
				made.Add(1)
				if err := o.connect(own[pair[0]], own[pair[1]], patience); err != nil {
					failed.Add(1)
					complain("%s: %v", name, err)
				}
				own[pair[0]].HangUp()
				own[pair[1]].HangUp()
			}
		})
	}
	time.Sleep(500 * time.Millisecond)
	do()
	stop()
	traffic.Wait()
	if err := o.hear(from, to, 1500, 1900, callPatience); err != nil {
		o.Fatalf("%s: the call on node %s: %v", name, survivor.name, err)
	}
	from.HangUp()
	to.HangUp()
	o.allIsWell()
	o.Logf("%s: %v; %d calls meanwhile, of which %d failed", name, time.Since(began).Round(100*time.Millisecond), made.Load(), failed.Load())
}

// linesPerCaller are those of three MTAs, which are seldom all on one node.
const linesPerCaller = 3 * linesPerMTA

// quietLinesOf returns a node's lines that the traffic does not use.
func (o *ordeal) quietLinesOf(n *clusterNode) []*regionLine {
	first := o.lines[len(o.lines)-o.callers*linesPerCaller].number
	return slices.DeleteFunc(o.linesOf(n), func(l *regionLine) bool { return l.number >= first })
}

// killNode kills it in the middle of a call, and with a forwarding set on a line whose address it has learnt.
func (o *ordeal) killNode(n *clusterNode) {
	theirs, quiet := o.linesOf(n), o.quietLinesOf(n)
	forwarded := quiet[slices.IndexFunc(quiet, func(l *regionLine) bool { return slices.Index(o.lines, l)%(4*linesPerMTA) == linesPerMTA-1 })]
	check(o.T, o.dial(forwarded, "*72", callPatience))
	check(o.T, o.see(forwarded, "dial tone", callPatience, plays(ncs.DialTone)))
	forwarded.Dial(londonNumber + "#")
	check(o.T, o.see(forwarded, "the confirmation", callPatience, plays(ncs.StutterTone)))
	forwarded.HangUp()
	check(o.T, o.connect(quiet[0], quiet[1], callPatience))
	o.until(func() error {
		if line := fetch[bridge.LineDetail](o.nodes[0].admin, "/api/v1/lines/"+forwarded.number); line.Forwarding.Always == "" {
			return fmt.Errorf("another node has the line as %+v", line)
		}
		return nil
	})

	died := time.Now()
	n.kill()
	quiet[2].Lift()
	o.awaitOthers(theirs, n)
	for _, l := range quiet[:3] {
		check(o.T, o.see(l, "dial tone", callPatience, plays(ncs.DialTone)))
	}
	o.takeOver = time.Since(died)
	o.Logf("its %d lines have dial tone again after %v", len(theirs), o.takeOver.Round(10*time.Millisecond))
	for _, l := range quiet[:3] {
		check(o.T, o.see(l, "the end of the dead node's connection", callPatience, func(s mta.Status) bool { return s.Connections == 0 }))
		l.HangUp()
	}
	check(o.T, o.reachLondon(quiet[0], forwarded.number))
	check(o.T, o.dial(forwarded, "*73", callPatience))
	check(o.T, o.see(forwarded, "the confirmation", callPatience, plays(ncs.StutterTone)))
	forwarded.HangUp()
}

// awaitOthers waits until other nodes have armed a node's lines.
func (o *ordeal) awaitOthers(lines []*regionLine, old *clusterNode) {
	o.Helper()
	entity := old.entity()
	o.until(func() error {
		lines = slices.DeleteFunc(slices.Clone(lines), func(l *regionLine) bool {
			s := o.statusOf(l)
			return s.Armed && s.NotifiedEntity != entity
		})
		if len(lines) > 0 {
			return fmt.Errorf("%d lines are still with node %s, such as %s", len(lines), old.name, lines[0].number)
		}
		return nil
	})
}

func plays(signal ncs.EventName) func(mta.Status) bool {
	return func(s mta.Status) bool { return s.Signal == signal }
}

func (o *ordeal) see(l *regionLine, what string, patience time.Duration, is func(mta.Status) bool) error {
	for deadline := time.Now().Add(patience); !is(o.statusOf(l)); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			return fmt.Errorf("line %s is waiting for %s: %+v", l.number, what, o.statusOf(l))
		}
	}
	return nil
}

func isIdle(s mta.Status) bool { return s.Armed && !s.OffHook && s.Signal == "" && s.Connections == 0 }

func (o *ordeal) dial(l *regionLine, keys string, patience time.Duration) error {
	err := o.see(l, "rest", patience, isIdle)
	if err == nil {
		l.Lift()
		err = o.see(l, "dial tone", patience, plays(ncs.DialTone))
	}
	if err == nil {
		time.Sleep(firstKey)
		err = o.see(l, "dial tone", patience, plays(ncs.DialTone))
		l.Dial(keys)
	}
	return err
}

// connect has one line call another, and each find the other's tone.
func (o *ordeal) connect(from, to *regionLine, patience time.Duration) error {
	err := o.see(to, "rest", patience, isIdle)
	if err == nil {
		err = o.dial(from, to.number+"#", patience)
	}
	if err == nil {
		err = o.see(to, "ringing", patience, plays(ncs.Ringing))
	}
	if err != nil {
		return err
	}
	to.Lift()
	if err = o.hear(from, to, lab.CallerTone, lab.CalleeTone, patience); err == nil {
		o.mu.Lock()
		defer o.mu.Unlock()
		o.answered[from.number]++
	}
	return err
}

func (o *ordeal) hear(from, to *regionLine, there, back float64, patience time.Duration) error {
	from.Say(there)
	to.Say(back)
	defer from.Say(0)
	defer to.Say(0)
	return o.see(from, "audio both ways", patience, func(mta.Status) bool { return to.Hears(there) && from.Hears(back) })
}

func (o *ordeal) reachLondon(from *regionLine, number string) error {
	defer from.HangUp()
	return errors.Join(
		o.dial(from, number+"#", callPatience),
		o.see(from, "London's tone", callPatience, func(mta.Status) bool { return from.Hears(lab.CalleeTone) }),
	)
}

// allIsWell checks that every line has exactly one agent and gets dial tone, and that each node's lines reach the others' and a trunk.
func (o *ordeal) allIsWell() {
	o.Helper()
	o.until(o.hasOneAgent)
	for batch := range slices.Chunk(o.lines, 200) {
		for _, l := range batch {
			l.Lift()
		}
		for _, l := range batch {
			check(o.T, o.see(l, "dial tone", callPatience, plays(ncs.DialTone)))
			l.HangUp()
		}
	}
	o.until(o.hasOneAgent)
	serving := slices.DeleteFunc(o.running(), func(n *clusterNode) bool { return len(o.linesOf(n)) == 0 })
	var calls sync.WaitGroup
	for i, n := range serving {
		from, to := o.linesOf(n), o.linesOf(serving[(i+1)%len(serving)])[1]
		calls.Go(func() {
			err := o.connect(from[0], to, callPatience)
			from[0].HangUp()
			if to.HangUp(); err != nil {
				o.Error(err)
			}
		})
		calls.Go(func() {
			if err := o.reachLondon(from[2], londonNumber); err != nil {
				o.Error(err)
			}
		})
	}
	if calls.Wait(); o.Failed() {
		o.FailNow()
	}
}

// hasOneAgent compares what every node says of each line with what its MTA does.
func (o *ordeal) hasOneAgent() error {
	agents := map[string]string{}
	for _, n := range o.running() {
		agents[n.entity()] = n.name
	}
	for _, l := range o.lines {
		if s := o.statusOf(l); !isIdle(s) || agents[s.NotifiedEntity] == "" {
			return fmt.Errorf("line %s is %+v", l.number, s)
		}
	}
	for _, n := range o.running() {
		seen := fetch[[]bridge.Line](n.admin, "/api/v1/lines")
		if len(seen) != len(o.lines) {
			return fmt.Errorf("node %s lists %d lines", n.name, len(seen))
		}
		for i, l := range o.lines {
			agent, want := agents[o.statusOf(l).NotifiedEntity], plugin.LineElsewhere
			if agent == n.name {
				want = plugin.LineIdle
			}
			if seen[i].State != want || seen[i].Node != agent {
				return fmt.Errorf("line %s is with node %s, and node %s has it as %+v", l.number, agent, n.name, seen[i])
			}
		}
	}
	return nil
}

// inspect is a client of NATS's own, for as long as f runs.
func (r *region) inspect(f func(context.Context, jetstream.JetStream) error) error {
	var urls []string
	for _, s := range r.servers {
		if s.cmd != nil {
			urls = append(urls, s.client.String())
		}
	}
	conn, err := nats.Connect(strings.Join(urls, ","))
	if err != nil {
		return err
	}
	defer conn.Close()
	ctx, cancel := context.WithTimeout(r.Context(), 3*time.Second)
	defer cancel()
	return f(ctx, must(jetstream.New(conn)))
}

// leader returns the server that leads the roster, which must have a copy on each.
func (o *ordeal) leader() (leader *natsServer) {
	o.until(func() error {
		return o.inspect(func(ctx context.Context, js jetstream.JetStream) error {
			stream, err := js.Stream(ctx, "tandem-roster")
			if err != nil {
				return err
			}
			info := stream.CachedInfo()
			i := slices.IndexFunc(o.servers, func(s *natsServer) bool { return s.name == info.Cluster.Leader })
			if i < 0 || info.Config.Replicas != len(o.servers) {
				return fmt.Errorf("the roster has %d copies, led by %q", info.Config.Replicas, info.Cluster.Leader)
			}
			leader = o.servers[i]
			return nil
		})
	})
	return leader
}

type publishedRecord struct {
	Node string
	bridge.Call
}

func (r *region) published() (all []publishedRecord, err error) {
	err = r.inspect(func(ctx context.Context, js jetstream.JetStream) error {
		consumer, err := js.CreateConsumer(ctx, "tandem-records", jetstream.ConsumerConfig{AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1})
		if err != nil {
			return err
		}
		batch, err := consumer.Fetch(int(consumer.CachedInfo().NumPending))
		if err != nil {
			return err
		}
		for m := range batch.Messages() {
			var record publishedRecord
			err = errors.Join(err, json.Unmarshal(m.Data(), &record))
			all = append(all, record)
		}
		return err
	})
	return all, err
}

// hasEachRecordOnce compares the stream with the records that the nodes have by now, and with the calls that the telephones have had.
func (o *ordeal) hasEachRecordOnce() {
	o.Helper()
	o.mu.Lock()
	heard := maps.Clone(o.answered)
	o.mu.Unlock()
	var kept []string
	for _, n := range o.nodes {
		for _, c := range fetch[[]bridge.Call](n.admin, "/api/v1/records?limit=1000000") {
			kept = append(kept, n.name+" "+c.ID)
		}
	}
	o.until(func() error {
		all, err := o.published()
		if err != nil {
			return err
		}
		times, answered := map[string]int{}, map[string]int{}
		for _, r := range all {
			if times[r.Node+" "+r.ID]++; times[r.Node+" "+r.ID] > 1 {
				o.Fatalf("the stream has this twice: %+v", r)
			}
			if strings.HasPrefix(r.In, "line") && !r.Answered.IsZero() {
				answered[r.From]++
			}
		}
		if i := slices.IndexFunc(kept, func(id string) bool { return times[id] == 0 }); i >= 0 {
			return fmt.Errorf("the stream's %d records lack %s, of the nodes' %d", len(all), kept[i], len(kept))
		}
		for number, n := range heard {
			if s := o.statusOf(o.lines[slices.IndexFunc(o.lines, func(l *regionLine) bool { return l.number == number })]); answered[number] < n && !s.OffHook {
				return fmt.Errorf("line %s has had %d calls, and the stream has %d", number, n, answered[number])
			}
		}
		o.Logf("the stream has %d records, each once", len(all))
		return nil
	})
}
