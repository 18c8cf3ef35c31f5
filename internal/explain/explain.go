// Package explain puts signalling into words, and into a file for Wireshark.
//
// Its text is safe to show: secrets are masked, and anything that could steer a terminal is escaped.
package explain

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/trace"
)

// A Protocol is the one by which a message is shown.
type Protocol string

// The protocols. M3UA is shown only when it carries none of the others, and IPBCP only when nothing carries it.
const (
	SIP   Protocol = "SIP"
	NCS   Protocol = "NCS"
	BICC  Protocol = "BICC"
	H248  Protocol = "H.248"
	M3UA  Protocol = "M3UA"
	IPBCP Protocol = "IPBCP"
)

// A Message is one message, explained.
type Message struct {
	Time     time.Time      `json:"time,omitzero"`
	Protocol Protocol       `json:"protocol"`
	Sent     bool           `json:"sent"`
	Local    netip.AddrPort `json:"local"`
	Remote   netip.AddrPort `json:"remote"`
	// Summary is one short line, as for a ladder diagram.
	Summary string `json:"summary"`
	// Text is all of it.
	Text string `json:"text"`
	// Fault says why it could not be read, or not all of it.
	Fault string `json:"fault,omitzero"`
}

// Records explains the messages of a trace, as a [Sequence].
func Records(records []trace.Record) []Message {
	var s Sequence
	messages := make([]Message, len(records))
	for i, r := range records {
		messages[i] = s.Record(r)
	}
	return messages
}

// A Sequence explains messages in their order, and so can join bearer data that
// BICC has segmented. The zero Sequence is ready.
type Sequence struct {
	transfers map[transfer]*bicc.Reassembly
}

var shownAs = map[trace.Protocol]Protocol{trace.SIP: SIP, trace.NCS: NCS, trace.M3UA: M3UA, trace.BICC: BICC, trace.H248: H248}

// Record explains the next message of a trace.
func (s *Sequence) Record(r trace.Record) Message {
	return s.Explain(Message{Time: r.Time, Protocol: shownAs[r.Protocol], Sent: r.Sent, Local: r.Local, Remote: r.Remote}, r.Data)
}

// Explain completes m, whose Protocol is the outermost of data.
func (s *Sequence) Explain(m Message, data []byte) Message {
	p := &page{Message: m, sequence: s}
	data = trace.Record{Protocol: trace.H248, Data: data}.Masked().Data // as which the most is masked
	switch m.Protocol {
	case SIP:
		p.sip(data)
	case NCS:
		p.ncs(data)
	case M3UA:
		p.m3ua(data)
	case BICC:
		p.bicc(data)
	case H248:
		p.h248(data)
	case IPBCP:
		p.ipbcp(data)
	default:
		p.unreadable(fmt.Errorf("%q is no protocol that tandem knows", m.Protocol), data)
	}
	p.Summary = Printable(shorten(strings.Join(strings.Fields(strings.Join(p.words, " ")), " ")))
	p.Text = Printable(string(trace.Record{Data: []byte(strings.TrimRight(p.text.String(), "\n"))}.Masked().Data))
	p.Fault = Printable(p.Fault)
	return p.Message
}

// A page is a message that is being explained.
type page struct {
	Message
	sequence *Sequence
	words    []string
	text     strings.Builder
	depth    int
}

// say adds to the summary.
func (p *page) say(words ...string) { p.words = append(p.words, words...) }

func (p *page) line(format string, args ...any) {
	p.quote(fmt.Appendf(nil, format, args...))
}

// quote adds text line by line.
func (p *page) quote(text []byte) {
	for line := range strings.Lines(string(text)) {
		if line = strings.TrimRight(line, "\r\n"); line != "" {
			p.text.WriteString(strings.Repeat("  ", p.depth))
		}
		p.text.WriteString(line + "\n")
	}
}

func (p *page) indented(write func()) {
	p.depth++
	write()
	p.depth--
}

func (p *page) fault(err error) {
	if p.line("Fault: %v", err); p.Fault == "" {
		p.Fault = err.Error()
	}
}

func (p *page) unreadable(err error, data []byte) {
	p.say("unreadable")
	p.fault(err)
	p.quote([]byte(hex.Dump(data)))
}

func shorten(summary string) string {
	const longest = 120
	if runes := []rune(summary); len(runes) > longest {
		return string(runes[:longest-3]) + "..."
	}
	return summary
}

// Printable escapes what is not UTF-8, and every control or format character but tab and line feed.
func Printable(text string) string {
	var b strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if r == '\n' || r == '\t' || unicode.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			b.WriteString(text[:size])
		} else {
			b.WriteString(strings.Trim(strconv.QuoteToASCII(text[:size]), `"`))
		}
		text = text[size:]
	}
	return b.String()
}

// named returns a code's name, or else its number.
func named[K ~uint8 | ~uint16 | ~uint32](names map[K]string, code K) string {
	if name, ok := names[code]; ok {
		return name
	}
	return fmt.Sprint("code ", uint32(code))
}
