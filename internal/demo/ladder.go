package demo

import (
	"fmt"
	"strings"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/bctp"
	"github.com/tandemgw/tandem/bicc/ipbcp"
	"github.com/tandemgw/tandem/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/internal/trace"
	"github.com/tandemgw/tandem/ncs"
)

// span is the width between two posts of the ladder.
const span = 47

// drawLadder draws the messages since began, with the audio at the time that it was heard.
func drawLadder(w *strings.Builder, caller, callee lab.Phone, records []trace.Record, began, heard time.Time) {
	fmt.Fprintf(w, "  %-*s%s%*s\n", span-2, caller.Name(), "tandem", span-1, callee.Name())
	gap := strings.Repeat(" ", span)
	for _, r := range records {
		if !heard.IsZero() && r.Time.After(heard) {
			heard = time.Time{}
			fmt.Fprintf(w, "  |%s|%s|\n", arrow(fmt.Sprintf("hears %d Hz", lab.CalleeTone), '=', false), arrow(fmt.Sprintf("hears %d Hz", lab.CallerTone), '=', true))
		}
		switch text := label(r); {
		case r.Time.Before(began) || text == "":
		case r.Remote == caller.Addr():
			fmt.Fprintf(w, "  |%s|%s|\n", arrow(text, '-', !r.Sent), gap)
		case r.Remote == callee.Addr():
			fmt.Fprintf(w, "  |%s|%s|\n", gap, arrow(text, '-', r.Sent))
		}
	}
}

func arrow(text string, shaft byte, rightwards bool) string {
	line := []byte(strings.Repeat(string(shaft), span))
	copy(line[2:span-2], " "+text+" ")
	if rightwards {
		line[span-1] = '>'
	} else {
		line[0] = '<'
	}
	return string(line)
}

// label sums a message up, or returns "" for one that says nothing of a call.
func label(r trace.Record) string {
	var words []string
	switch r.Protocol {
	case trace.SIP:
		words = labelSIP(string(r.Data))
	case trace.NCS:
		words = labelNCS(r.Data)
	case trace.M3UA:
		data, _ := m3ua.ParseData(r.Data)
		words = labelBICC(data.Payload)
	case trace.BICC:
		words = labelBICC(r.Data)
	}
	return strings.Join(strings.Fields(strings.Join(words, " ")), " ")
}

func labelSIP(message string) []string {
	head, body, _ := strings.Cut(message, "\r\n\r\n")
	start, _, _ := strings.Cut(head, "\r\n")
	status, isResponse := strings.CutPrefix(start, "SIP/2.0 ")
	if !isResponse {
		status, _, _ = strings.Cut(start, " ")
	}
	return []string{status, labelSDP([]byte(body))}
}

func labelSDP(text []byte) string {
	s, err := sdp.Parse(text)
	if err != nil || len(s.Media) == 0 {
		return ""
	}
	var codecs []string
	for _, f := range s.Media[0].Formats {
		codecs = append(codecs, f.Encoding)
	}
	return "[" + strings.Join(codecs, ",") + "]"
}

func labelNCS(datagram []byte) []string {
	m, _ := ncs.Parse(datagram)
	switch m := m.(type) {
	case *ncs.Response:
		return []string{fmt.Sprint(m.Code), m.Comment, labelSDP(m.SDP)}
	case *ncs.Command:
		words := []string{string(m.Verb), m.Params.Get(ncs.ConnectionMode), strings.ReplaceAll(m.Params.Get(ncs.ObservedEvents), ", ", "")}
		signals, _ := ncs.ParseEvents(m.Params.Get(ncs.SignalRequests))
		for _, s := range signals {
			words = append(words, "S:"+string(s.Name))
		}
		if m.Verb == ncs.NotificationRequest {
			words = append(words, "R:"+strings.ReplaceAll(m.Params.Get(ncs.RequestedEvents), " ", ""))
		}
		return append(words, labelSDP(m.SDP))
	}
	return nil
}

func labelBICC(message []byte) []string {
	m, err := bicc.Parse(message)
	if err != nil {
		return nil
	}
	words := []string{m.Type.String()}
	if called, err := bicc.ParseNumber(m.Get(bicc.CalledNumber)); err == nil {
		words = append(words, called.Digits)
	}
	if cause, err := bicc.ParseCause(m.Get(bicc.CauseIndicators)); err == nil {
		words = append(words, fmt.Sprint("cause ", cause.Value))
	}
	bat, _ := m.BAT()
	text, _, _ := bctp.Unwrap(bat.Get(bicc.BearerControlInformation))
	if bearer, err := ipbcp.Parse(text); err == nil {
		words = append(words, fmt.Sprintf("IPBCP %s [%s]", bearer.Type, bearer.Media.Encoding))
	}
	return words
}
