package ncs

import (
	"bytes"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"
)

// maxSize is the most that a datagram can hold.
const maxSize = 65535

// MaxParams is the most parameter lines that [Parse] takes in one message.
const MaxParams = 512

// A ParseError says what is wrong with a message and how to answer it.
type ParseError struct {
	// ID is the sender's transaction id. It is zero when there is nobody to
	// answer: the id was unreadable, or the message was not a command.
	ID     TransactionID
	Code   Code
	Line   int // zero if a value was read on its own
	Reason string
}

func (e *ParseError) Error() string {
	if e.Line == 0 {
		return "ncs: " + e.Reason
	}
	return fmt.Sprintf("ncs: line %d: %s", e.Line, e.Reason)
}

// badValue is the error of every function that reads the value of one parameter.
func badValue(code Code, format string, args ...any) error {
	return &ParseError{Code: code, Reason: fmt.Sprintf(format, args...)}
}

// Split yields the messages that are piggybacked in a datagram (7.6). They alias it.
func Split(datagram []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for more := true; more; {
			var message []byte
			message, datagram, more = cutMessage(datagram)
			if len(bytes.TrimSpace(message)) > 0 && !yield(message) {
				return
			}
		}
	}
}

// cutMessage cuts at the first line that holds only a full stop.
func cutMessage(data []byte) (message, rest []byte, found bool) {
	at := 0
	for line := range bytes.Lines(data) {
		if string(bytes.TrimSpace(line)) == "." {
			return data[:at], data[at+len(line):], true
		}
		at += len(line)
	}
	return data, nil, false
}

// Parse reads one message, and does not keep data. The message's strings share
// one copy of its text, so clone any that is to be kept for long.
func Parse(data []byte) (Message, error) {
	if len(data) > maxSize {
		return nil, &ParseError{Code: CodeProtocolError, Line: 1, Reason: "too long for a datagram"}
	}
	header, sdp := cutSDP(bytes.TrimLeft(bytes.TrimRight(data, "\x00"), " \t\r\n"))
	first, rest, _ := strings.Cut(string(header), "\n")
	words := slices.AppendSeq(make([]string, 0, 8), strings.FieldsSeq(first))
	if len(words) < 2 {
		return nil, &ParseError{Code: CodeProtocolError, Line: 1, Reason: "no verb or code with a transaction id"}
	}
	n, err := strconv.ParseUint(words[1], 10, 32)
	id := TransactionID(n)
	if err != nil || id == 0 || id > MaxTransactionID {
		return nil, &ParseError{Code: CodeProtocolError, Line: 1, Reason: "bad transaction id"}
	}
	params, fault := parseParams(rest)
	if code, ok := responseCode(words[0]); ok {
		// The command has run by now, so one bad line must not lose its response.
		return &Response{Code: code, ID: id, Comment: strings.Join(words[2:], " "), Params: params, SDP: sdp}, nil
	}
	c, lineFault := parseCommandLine(words)
	if lineFault != nil {
		fault = lineFault
	}
	if fault != nil {
		fault.ID = id
		return nil, fault
	}
	c.ID, c.Params, c.SDP = id, params, sdp
	return c, nil
}

// cutSDP returns a copy of the session description, or nil, and the lines before it.
func cutSDP(message []byte) (header, sdp []byte) {
	at := 0
	for line := range bytes.Lines(message) {
		if text := bytes.TrimSpace(line); at > 0 && (len(text) == 0 || bytes.HasPrefix(text, []byte("v="))) { // some leave out the empty line
			return message[:at], append(sdp, bytes.TrimLeft(message[at:], " \t\r\n")...)
		}
		at += len(line)
	}
	return message, nil
}

func responseCode(word string) (Code, bool) {
	if len(word) != 3 {
		return 0, false
	}
	n, err := strconv.ParseUint(word, 10, 16)
	return Code(n), err == nil
}

func parseCommandLine(words []string) (*Command, *ParseError) {
	fail := func(code Code, reason string) (*Command, *ParseError) {
		return nil, &ParseError{Code: code, Line: 1, Reason: reason}
	}
	c := &Command{Verb: Verb(strings.ToUpper(words[0]))}
	switch c.Verb {
	case CreateConnection, ModifyConnection, DeleteConnection, NotificationRequest,
		Notify, AuditEndpoint, AuditConnection, RestartInProgress:
	default:
		if len(c.Verb) == 4 && c.Verb[0] == 'X' { // 7.2.1.1
			return fail(CodeUnknownExtension, "unknown experimental command")
		}
		return fail(CodeProtocolError, "unknown command")
	}
	if len(words) < 4 {
		return fail(CodeProtocolError, "no endpoint and version")
	}
	var err error
	if c.Endpoint, err = ParseEndpoint(words[2]); err != nil {
		return fail(CodeProtocolError, "bad endpoint name")
	}
	if c.Version = versionOf(words[3:]); c.Version == "" {
		return fail(CodeIncompatibleVersion, "unknown version")
	}
	return c, nil
}

// versionOf returns "" for a version that is not understood.
func versionOf(words []string) Version {
	text := string(appendJoined(make([]byte, 0, len(NCS10)), words, " "))
	for _, v := range [...]Version{NCS10, MGCP10, MGCP01} {
		if strings.EqualFold(text, string(v)) {
			return v
		}
	}
	return ""
}

// parseParams returns all that it could read, and the first fault.
func parseParams(text string) (_ Params, fault *ParseError) {
	params := make(Params, 0, 16) // on the stack until their number is known
	for number := 2; text != ""; number++ {
		line, rest, _ := strings.Cut(text, "\n")
		text = rest
		name, value, ok := strings.Cut(line, ":")
		name, value = strings.TrimSpace(name), strings.TrimSpace(value)
		reason := "not a parameter line"
		if len(params) == MaxParams {
			reason = "too many parameters"
		} else if ok && isParamName(name) && isOneLine(value) {
			params = append(params, Param{ParamName(strings.ToUpper(name)), value})
			continue
		}
		if fault == nil {
			fault = &ParseError{Code: CodeProtocolError, Line: number, Reason: reason}
		}
	}
	return append(Params(nil), params...), fault
}
