package load

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/ncs"
)

// firstNumber is that of a town's line 0.
const firstNumber = 7_000_000

// A Town is many MTAs of one line each, behind one socket. Their subscribers answer
// at once, and hang up when the other party has. It is safe for concurrent use.
type Town struct {
	conn  *net.UDPConn
	agent netip.AddrPort
	sdp   []byte

	mu      sync.Mutex
	lines   []line
	waiting map[ncs.TransactionID]*time.Timer
	lastID  ncs.TransactionID
	loss    float64
	random  *rand.Rand
}

// A LineStatus is what can be seen of a line.
type LineStatus struct {
	OffHook bool
	// Armed reports whether the call agent has asked for the next event.
	Armed       bool
	Connections int
	// Rang is when the line was last told to ring.
	Rang time.Time
	// Reorders counts the reorder tones that came in place of a call.
	Reorders int
}

type line struct {
	LineStatus
	request, dialling string
	connections       []connection
	dialTone          bool
	// The agent has one command out at a time, so one response is enough to repeat.
	lastID       ncs.TransactionID
	lastResponse []byte
}

type connection struct{ id, call string }

// NewTown starts that many lines. All their connections have their audio at one address.
func NewTown(lines int, agent, audio netip.AddrPort) (*Town, error) {
	conn, err := listen()
	if err != nil {
		return nil, err
	}
	t := &Town{
		conn: conn, agent: agent, sdp: Describe(audio, PCMU, "sendrecv", 1), lines: make([]line, lines),
		waiting: map[ncs.TransactionID]*time.Timer{}, random: rand.New(rand.NewPCG(1, 2)),
	}
	go netaddr.ReadDatagrams(conn, t.receive)
	return t, nil
}

// Number returns the telephone number of a town's line, counted from 0.
func Number(n int) string { return strconv.Itoa(firstNumber + n) }

func endpoint(n int) string { return fmt.Sprintf("aaln/1@%d.town.example.net", n) }

// Rows returns the lines' rows for lines.csv: number, endpoint and address, and then the rest as given.
func (t *Town) Rows(rest string) string {
	var rows strings.Builder
	for n := range t.lines {
		fmt.Fprintf(&rows, "%s,%s,%s,%s\n", Number(n), endpoint(n), t.conn.LocalAddr(), rest)
	}
	return rows.String()
}

// Close stops every MTA with no word.
func (t *Town) Close() {
	_ = t.conn.Close()
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, repeat := range t.waiting {
		repeat.Stop()
	}
	clear(t.waiting)
}

// Lose has that share of the datagrams lost, in each direction.
func (t *Town) Lose(share float64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.loss = share
}

// Status returns a line's state.
func (t *Town) Status(n int) (s LineStatus) {
	t.with(n, func(l *line) { s, s.Connections = l.LineStatus, len(l.connections) })
	return s
}

// Idle counts the lines that are on hook and armed, with no connection.
func (t *Town) Idle() (idle int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for n := range t.lines {
		if l := &t.lines[n]; l.Armed && !l.OffHook && len(l.connections) == 0 {
			idle++
		}
	}
	return idle
}

// Dial lifts a telephone, and dials when there is dial tone.
func (t *Town) Dial(n int, number string) {
	t.with(n, func(l *line) {
		l.dialling = number
		t.setHook(n, true)
	})
}

// HangUp puts a telephone on hook.
func (t *Town) HangUp(n int) { t.with(n, func(*line) { t.setHook(n, false) }) }

// Flash presses the hook briefly.
func (t *Town) Flash(n int) { t.with(n, func(*line) { t.notify(n, "hf") }) }

// Restart reboots a line's MTA.
func (t *Town) Restart(n int) {
	t.with(n, func(l *line) {
		*l = line{}
		t.send(ncs.RestartInProgress, n, "RM: restart")
	})
}

func (t *Town) with(n int, f func(*line)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	f(&t.lines[n])
}

func (t *Town) setHook(n int, off bool) {
	l := &t.lines[n]
	if l.OffHook == off {
		return
	}
	if l.OffHook = off; off {
		t.notify(n, "hd")
	} else {
		l.dialling = ""
		t.notify(n, "hu")
	}
}

// notify is in lockstep. The next request's 401 or 402 tells the agent of a hook event that it has missed.
func (t *Town) notify(n int, events string) {
	if l := &t.lines[n]; l.Armed {
		l.Armed, l.dialTone = false, false
		t.send(ncs.Notify, n, "X: "+l.request+"\r\nO: "+events)
	}
}

// send repeats a command as J.162 7.5.2 has it, until it is answered.
func (t *Town) send(verb ncs.Verb, n int, params string) {
	t.lastID++
	id, wait := t.lastID, 200*time.Millisecond
	command := fmt.Appendf(nil, "%s %d %s %s\r\n%s\r\n", verb, id, endpoint(n), ncs.NCS10, params)
	t.write(command)
	t.waiting[id] = time.AfterFunc(wait, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if repeat := t.waiting[id]; repeat != nil {
			wait = min(2*wait, 4*time.Second)
			t.write(command)
			repeat.Reset(wait)
		}
	})
}

func (t *Town) lost() bool { return t.loss > 0 && t.random.Float64() < t.loss }

func (t *Town) write(datagram []byte) {
	if !t.lost() {
		_, _ = t.conn.WriteToUDPAddrPort(datagram, t.agent)
	}
}

func (t *Town) receive(_ netip.AddrPort, datagram []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.lost() {
		return
	}
	for text := range ncs.Split(datagram) {
		message, _ := ncs.Parse(text)
		switch m := message.(type) {
		case *ncs.Response:
			if repeat := t.waiting[m.ID]; repeat != nil {
				repeat.Stop()
				delete(t.waiting, m.ID)
			}
		case *ncs.Command:
			t.obey(m)
		}
	}
}

func (t *Town) obey(c *ncs.Command) {
	name, _, _ := strings.Cut(c.Endpoint.Domain(), ".")
	n, err := strconv.Atoi(name)
	if err != nil || n >= len(t.lines) {
		return
	}
	l := &t.lines[n]
	if c.ID == l.lastID {
		t.write(l.lastResponse)
		return
	}
	r := t.execute(n, c)
	r.ID = c.ID
	response, _ := r.AppendText(nil)
	if t.write(response); c.Endpoint.IsWildcard() {
		return
	}
	if l.lastID, l.lastResponse = c.ID, response; r.Code.IsSuccess() {
		t.react(n, c)
	}
}

func (t *Town) execute(n int, c *ncs.Command) ncs.Response {
	l, r := &t.lines[n], ncs.Response{Code: ncs.CodeOK}
	id, wanted := c.Params.Get(ncs.ConnectionID), c.Params.Get(ncs.RequestedEvents)
	at := slices.IndexFunc(l.connections, func(c connection) bool { return c.id == id })
	switch {
	case id != "" && at < 0:
		return ncs.Response{Code: ncs.CodeUnknownConnection}
	case l.OffHook && strings.HasPrefix(wanted, "hd"):
		return ncs.Response{Code: ncs.CodeOffHook}
	case !l.OffHook && strings.HasPrefix(wanted, "hu"):
		return ncs.Response{Code: ncs.CodeOnHook}
	}
	switch c.Verb {
	case ncs.CreateConnection:
		id = fmt.Sprintf("%X", uint32(c.ID))
		l.connections = append(l.connections, connection{id, c.Params.Get(ncs.CallID)})
		r.Params, r.SDP = ncs.Params{{Name: ncs.ConnectionID, Value: id}}, t.sdp
	case ncs.DeleteConnection:
		l.connections = slices.DeleteFunc(l.connections, func(c connection) bool { return id == "" || c.id == id })
		r.Code = 250
		r.Params.Add(ncs.ConnectionParameters, "PS=0, OS=0, PR=0, OR=0, PL=0, JI=0, LA=0")
	case ncs.AuditConnection:
		r.Params.Add(ncs.CallID, l.connections[at].call)
	case ncs.AuditEndpoint:
		r.Params = l.audit(n, c)
	}
	if request := c.Params.Get(ncs.RequestID); request != "" {
		l.request, l.Armed = request, true
	}
	return r
}

func (l *line) audit(n int, c *ncs.Command) (params ncs.Params) {
	if c.Endpoint.IsWildcard() {
		return ncs.Params{{Name: ncs.SpecificEndpointID, Value: endpoint(n)}}
	}
	var ids []string
	for _, c := range l.connections {
		ids = append(ids, c.id)
	}
	if params.Add(ncs.ConnectionID, strings.Join(ids, ", ")); slices.Contains(c.Params.List(ncs.RequestedInfo), string(ncs.Capabilities)) {
		params.Add(ncs.Capabilities, "a:PCMU, p:10-30, e:on, s:off, v:L;S, m:sendonly;recvonly;sendrecv;inactive")
	}
	return params
}

// react is the subscriber.
func (t *Town) react(n int, c *ncs.Command) {
	l, signals := &t.lines[n], c.Params.List(ncs.SignalRequests)
	plays := func(name ncs.EventName) bool {
		return slices.ContainsFunc(signals, func(signal string) bool { return strings.HasPrefix(signal, string(name)) })
	}
	if c.Params.Get(ncs.RequestID) != "" {
		l.dialTone = plays(ncs.DialTone)
	}
	switch {
	case plays(ncs.Ringing):
		l.Rang = time.Now()
		t.setHook(n, true)
	case plays(ncs.DialTone) && l.dialling != "":
		keys := bytes.Join(bytes.Split([]byte(l.dialling+"#"), nil), []byte(","))
		l.dialling = ""
		t.notify(n, string(keys))
	case plays(ncs.ReorderTone) && c.Verb == ncs.NotificationRequest:
		l.Reorders++
		fallthrough
	case plays(ncs.ReorderTone) || plays(ncs.BusyTone), l.dialTone && len(l.connections) == 0: // the caller had just gone
		t.setHook(n, false)
	}
}
