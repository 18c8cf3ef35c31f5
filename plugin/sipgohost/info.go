package sipgohost

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/plugin"
)

// The two customary bodies of a digit in INFO: "Signal=5", "Duration=160" on two lines, or the bare key.
const (
	dtmfRelayType = "application/dtmf-relay"
	dtmfType      = "application/dtmf"
	// keys are in the order of their RFC 4733 event codes, which some peers send in their place.
	keys = "0123456789*#ABCD"
)

func (l *leg) receiveInfo(r *request) {
	kind, _ := parameters(strings.ToLower(value(r, "Content-Type")))
	body := string(r.Body())
	switch {
	case body == "": // a keep-alive
		r.reply(sip.StatusOK)
		return
	case kind == dtmfType:
		body = "Signal=" + body
	case kind != dtmfRelayType:
		r.reply(sip.StatusUnsupportedMediaType, sip.NewHeader("Accept", dtmfRelayType+", "+dtmfType))
		return
	}
	digit := parseDigit(body)
	if digit.Key == 0 {
		r.reply(sip.StatusBadRequest, warning("the body names no key"))
		return
	}
	if l.carriesAudio() {
		_ = l.s.tell(func(ctx context.Context) error { return l.s.call.Digit(ctx, digit) })
	}
	r.reply(sip.StatusOK)
}

func parseDigit(body string) (d plugin.Digit) {
	for line := range strings.Lines(strings.ToUpper(body)) {
		name, text, _ := strings.Cut(line, "=")
		text = strings.TrimSpace(text)
		n, err := strconv.ParseUint(text, 10, 16)
		switch name = strings.TrimSpace(name); {
		case name == "DURATION" && err == nil:
			d.Duration = time.Duration(n) * time.Millisecond
		case name == "SIGNAL" && err == nil && int(n) < len(keys):
			d.Key = keys[n]
		case name == "SIGNAL" && len(text) == 1 && strings.Contains(keys, text):
			d.Key = text[0]
		}
	}
	return d
}

func (l *leg) sendDigit(d plugin.Digit) {
	const usualLength = 160 * time.Millisecond
	l.enqueue(queued{
		method: sip.INFO, contentType: dtmfRelayType,
		body: fmt.Sprintf("Signal=%c\r\nDuration=%d\r\n", d.Key, cmp.Or(d.Duration, usualLength).Milliseconds()),
	})
}
