// Package ncs reads and writes the messages of Network-based Call Signalling
// (ITU-T J.162), the profile of MGCP by which a call agent drives cable
// subscribers' MTAs. It opens no sockets.
//
// [Split] cuts a datagram into its messages, [Parse] reads one, and
// [Message.AppendText] writes one. Parameters stay text, so that unknown ones
// survive a round trip. Each [ParamName] says which type or function reads its
// value. The error of every Parse function is a [*ParseError], which has the
// code to answer with.
//
// It reads what real devices send: either line end, any case, plain MGCP
// versions. It writes only what J.162 allows. Clause numbers are those of J.162.
package ncs

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
)

// The default UDP ports (7.5.1).
const (
	GatewayPort   = 2427
	CallAgentPort = 2727
)

// A Message is a [*Command] or a [*Response].
type Message interface {
	// AppendText appends the message's wire form. It fails if any text in the
	// message would break out of its line.
	AppendText(b []byte) ([]byte, error)
	isMessage()
}

// A Verb names a command (7.2.1.1).
type Verb string

// The eight commands.
const (
	CreateConnection    Verb = "CRCX"
	ModifyConnection    Verb = "MDCX"
	DeleteConnection    Verb = "DLCX"
	NotificationRequest Verb = "RQNT"
	Notify              Verb = "NTFY"
	AuditEndpoint       Verb = "AUEP"
	AuditConnection     Verb = "AUCX"
	RestartInProgress   Verb = "RSIP"
)

// A TransactionID pairs a response with its command (7.2.1.2). Zero means none.
type TransactionID uint32

// MaxTransactionID is the highest transaction id.
const MaxTransactionID TransactionID = 999_999_999

// A Version is a protocol version and profile (7.2.1.4).
type Version string

// The versions that are understood.
const (
	NCS10  Version = "MGCP 1.0 NCS 1.0"
	MGCP10 Version = "MGCP 1.0"
	MGCP01 Version = "MGCP 0.1"
)

// A Command asks a gateway or a call agent to do something (7.2).
type Command struct {
	Verb     Verb
	ID       TransactionID
	Endpoint Endpoint
	Version  Version // NCS10 is written if this is empty
	Params   Params
	SDP      []byte
}

// A Response answers a command (7.3).
type Response struct {
	Code    Code
	ID      TransactionID
	Comment string // the code's own text is written if this is empty
	Params  Params
	SDP     []byte
}

func (*Command) isMessage()  {}
func (*Response) isMessage() {}

// AppendText implements [Message].
func (c *Command) AppendText(b []byte) ([]byte, error) {
	version := c.Version
	if version == "" {
		version = NCS10
	}
	if !c.Endpoint.IsValid() {
		return nil, fmt.Errorf("ncs: %s has no endpoint", c.Verb)
	}
	return appendMessage(b, c.Params, c.SDP, string(c.Verb), c.ID, c.Endpoint.name, " ", string(version))
}

// AppendText implements [Message].
func (r *Response) AppendText(b []byte) ([]byte, error) {
	if r.Code > maxCode {
		return nil, fmt.Errorf("ncs: return code %d has more than three digits", r.Code)
	}
	comment := r.Comment
	if comment == "" {
		comment = codeText[r.Code]
	}
	code := strconv.AppendUint(make([]byte, 0, 4), 1000+uint64(r.Code), 10)[1:] // with its leading zeros
	return appendMessage(b, r.Params, r.SDP, string(code), r.ID, comment)
}

// appendMessage appends a message whose first line is a verb or a code, an id, and the rest.
func appendMessage(b []byte, params Params, sdp []byte, word string, id TransactionID, rest ...string) ([]byte, error) {
	if id == 0 || id > MaxTransactionID {
		return nil, fmt.Errorf("ncs: transaction id %d is not between 1 and %d", id, MaxTransactionID)
	}
	size := len(word) + len(" 999999999 \r\n\r\n") + len(sdp)
	for _, part := range rest {
		size += len(part)
	}
	for _, p := range params {
		if !isParamName(string(p.Name)) {
			return nil, fmt.Errorf("ncs: %q is not a parameter name", p.Name)
		}
		size += len(p.Name) + len(p.Value) + len(": \r\n")
	}
	start := len(b)
	b = strconv.AppendUint(append(append(slices.Grow(b, size), word...), ' '), uint64(id), 10)
	b, err := endLine(appendJoined(append(b, ' '), rest, ""), start)
	if err != nil {
		return nil, err
	}
	for _, p := range params {
		if b, err = endLine(append(append(append(b, p.Name...), ": "...), p.Value...), len(b)); err != nil {
			return nil, err
		}
	}
	if len(sdp) == 0 {
		return b, nil
	}
	if _, _, piggybacked := cutMessage(sdp); piggybacked {
		return nil, fmt.Errorf("ncs: the session description of transaction %d holds a message separator", id)
	}
	return append(append(b, "\r\n"...), sdp...), nil
}

// endLine ends the line that begins at b[start], unless it has an end within it.
func endLine(b []byte, start int) ([]byte, error) {
	if line := b[start:]; !isOneLine(line) {
		return nil, fmt.Errorf("ncs: %q holds a line end", line)
	}
	return append(bytes.TrimRight(b, " "), "\r\n"...), nil
}
