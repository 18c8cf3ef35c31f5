// Package decode is the body of tandem decode: it finds the signalling in a file, and explains it.
package decode

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/tandemgw/tandem/internal/explain"
)

// maxInput bounds a file that is not a capture. A capture is read as it goes.
const maxInput = 16 << 20

var protocols = map[string]explain.Protocol{
	"sip": explain.SIP, "ncs": explain.NCS, "bicc": explain.BICC, "ipbcp": explain.IPBCP, "m3ua": explain.M3UA, "h248": explain.H248,
}

// Protocols returns the names that [Options.SetProtocol] takes.
func Protocols() []string { return slices.Sorted(maps.Keys(protocols)) }

// Options vary [Run].
type Options struct {
	JSON bool
	as   explain.Protocol
}

// SetProtocol has every message read as that protocol.
func (o *Options) SetProtocol(name string) error {
	name = strings.NewReplacer("h.248", "h248", "megaco", "h248", "mgcp", "ncs").Replace(strings.ToLower(name))
	if o.as = protocols[name]; o.as == "" {
		return fmt.Errorf("want one of %s", strings.Join(Protocols(), ", "))
	}
	return nil
}

// A decoder prints the messages of one input.
type decoder struct {
	Options
	out      *bufio.Writer
	sequence explain.Sequence
	network  *network // nil until there is a packet
	printed  int
	fault    string // the first of any message
}

// Run explains what in holds. It prints all that it can, even when it returns an error.
func Run(out io.Writer, in io.Reader, opts Options) error {
	d := &decoder{Options: opts, out: bufio.NewWriter(out)}
	err := d.read(bufio.NewReader(in))
	if d.JSON && d.printed > 0 {
		_, _ = d.out.WriteString("\n]\n") // Flush reports a failure
	}
	if err = cmp.Or(d.out.Flush(), err); err != nil {
		return errors.New(explain.Printable(err.Error()))
	}
	return nil
}

func (d *decoder) read(in *bufio.Reader) error {
	if start, _ := in.Peek(4); isCapture(start) {
		return d.capture(in)
	}
	data, err := io.ReadAll(io.LimitReader(in, maxInput+1))
	switch {
	case err != nil:
		return err
	case len(data) > maxInput:
		return fmt.Errorf("it is not a pcap or pcapng capture, and is too long for a message at over %d MiB", maxInput>>20)
	}
	messages := [][]byte{data}
	if text, _, _ := transform.Bytes(unicode.BOMOverride(transform.Nop), data); isText(text) {
		if messages, err = d.inText(text); err != nil {
			return err
		}
	}
	for _, message := range messages {
		if err := d.lone(message); err != nil {
			return err
		}
	}
	if err := d.finish(); err != nil || d.fault == "" {
		return err
	}
	return errors.New(d.fault)
}

func isText(data []byte) bool {
	return !bytes.ContainsFunc(data, func(r rune) bool { return r < ' ' && r != '\t' && r != '\r' && r != '\n' })
}

// inText returns the messages of a hex dump, or else the text as one.
func (d *decoder) inText(text []byte) ([][]byte, error) {
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, errors.New("it is empty")
	}
	if guessText(text) != "" {
		return [][]byte{text}, nil
	}
	messages, err := readHex(string(text))
	switch {
	case err == nil:
		return messages, nil
	case d.as != "" && d.as != explain.BICC && d.as != explain.M3UA:
		return [][]byte{text}, nil
	}
	return nil, fmt.Errorf("it is not a SIP, NCS, IPBCP or H.248 message, and not a hex dump: %w", err)
}

// lone explains bytes that came with no word of what they are: a message, or a whole frame as Wireshark copies it.
func (d *decoder) lone(data []byte) error {
	if link, ok := guessLink(data); ok {
		d.packet(link, time.Time{}, data)
		return nil
	}
	if message, rest := cutTPKT(data); message != nil && len(rest) == 0 && guess(message) == explain.H248 {
		data = message
	}
	protocol := cmp.Or(d.as, guess(data))
	if protocol == "" && isBICC(data) {
		protocol = explain.BICC
	}
	if protocol == "" {
		return fmt.Errorf("these %d bytes are no message that tandem recognises; name the protocol with --as to see what is wrong with them", len(data))
	}
	d.print(explain.Message{Protocol: protocol}, data)
	return nil
}

func (d *decoder) print(m explain.Message, data []byte) {
	m = d.sequence.Explain(m, data)
	d.fault = cmp.Or(d.fault, m.Fault)
	if d.printed++; d.JSON {
		object, _ := json.Marshal(m) // it fails only for a year that JSON cannot have, which packet has ruled out
		before := ','
		if d.printed == 1 {
			before = '['
		}
		_, _ = fmt.Fprintf(d.out, "%c\n%s", before, object)
		return
	}
	if d.printed > 1 {
		_ = d.out.WriteByte('\n')
	}
	if !m.Time.IsZero() {
		_, _ = fmt.Fprintf(d.out, "%s  ", m.Time.Format("2006-01-02 15:04:05.000000"))
	}
	if m.Local.IsValid() && m.Remote.IsValid() {
		_, _ = fmt.Fprintf(d.out, "%s > %s  ", m.Local, m.Remote)
	}
	_, _ = fmt.Fprintf(d.out, "%s  %s\n", m.Protocol, m.Summary)
	for line := range strings.Lines(m.Text) {
		_, _ = fmt.Fprintln(d.out, strings.TrimRight("    "+line, " \n"))
	}
}
