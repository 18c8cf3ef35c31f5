package sipgohost

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/plugin"
)

const (
	statusUnsupportedURIScheme = 416
	statusIntervalTooSmall     = 422
	statusRequestPending       = 491
)

var statusText = map[int]string{
	100: "Trying", 180: "Ringing", 183: "Session Progress", 200: "OK", 202: "Accepted",
	400: "Bad Request", 401: "Unauthorized", 403: "Forbidden", 404: "Not Found", 405: "Method Not Allowed",
	408: "Request Timeout", 410: "Gone", 415: "Unsupported Media Type", 416: "Unsupported URI Scheme",
	420: "Bad Extension", 421: "Extension Required", 422: "Session Interval Too Small", 433: "Anonymity Disallowed",
	480: "Temporarily Unavailable", 481: "Call/Transaction Does Not Exist", 482: "Loop Detected", 483: "Too Many Hops",
	484: "Address Incomplete", 486: "Busy Here", 487: "Request Terminated", 488: "Not Acceptable Here",
	489: "Bad Event", 491: "Request Pending", 500: "Server Internal Error", 501: "Not Implemented",
	502: "Bad Gateway", 503: "Service Unavailable", 504: "Server Time-out", 603: "Decline",
}

// statusByCause is RFC 3398 7.2.4.1. It leaves 16 and 25 open: they get what Q.1912.5 and 8.2.6.1 suggest.
// 24 is RFC 5079's.
var statusByCause = map[plugin.Cause]int{
	1: 404, 2: 404, 3: 404, 16: 480, 17: 486, 18: 408, 19: 480, 20: 480, 21: 403, 22: 410, 23: 410, 24: 433, 25: 483, 26: 404,
	27: 502, 28: 484, 29: 501, 31: 480, 34: 503, 38: 503, 41: 503, 42: 503, 47: 503, 52: 403, 55: 403, 57: 403, 58: 503,
	65: 488, 70: 488, 79: 501, 87: 403, 88: 503, 102: 504,
}

// causeByStatus is RFC 3398 8.2.6.1.
var causeByStatus = map[int]plugin.Cause{
	400: 41, 401: 21, 402: 21, 403: 21, 404: 1, 405: 63, 406: 79, 407: 21, 408: 102, 410: 22, 413: 127, 414: 127,
	415: 79, 416: 127, 420: 127, 421: 127, 423: 127, 433: 24, 480: 18, 481: 41, 482: 25, 483: 25, 484: 28, 485: 1, 486: 17,
	500: 41, 501: 79, 502: 38, 503: 41, 504: 102, 505: 127, 513: 127, 600: 17, 603: 21, 604: 1,
}

// The tables of Q.1912.5, less the entries that its defaults cover.
var (
	q1912StatusByCause = map[plugin.Cause]int{
		1: 404, 2: 500, 3: 500, 4: 500, 5: 404, 8: 500, 9: 500, 17: 486, 22: 410, 24: 433, 27: 502, 28: 484, 29: 500, 34: 480, 91: 404, 102: 480, 127: 480,
	}
	q1912CauseByStatus = map[int]plugin.Cause{404: 1, 410: 22, 433: 24, 480: 20, 484: 28, 486: 17, 600: 17, 603: 21, 604: 1}
)

func statusOf(cause plugin.Cause, by plugin.Interworking) int {
	switch {
	case by == plugin.RFC3398:
		return cmp.Or(statusByCause[cause], sip.StatusInternalServerError)
	case cause <= plugin.CauseUnspecified:
		return cmp.Or(q1912StatusByCause[cause], sip.StatusTemporarilyUnavailable)
	}
	return cmp.Or(q1912StatusByCause[cause], sip.StatusInternalServerError)
}

// interworking is RFC 3398 until the call has a trunk that says otherwise.
func (s *session) interworking() plugin.Interworking {
	if s.call == nil {
		return plugin.RFC3398
	}
	return s.call.Interworking()
}

func (s *session) causeOfCancel() plugin.Cause {
	if s.interworking() == plugin.Q1912 {
		return plugin.CauseUnspecified
	}
	return plugin.CauseNormalClearing
}

func (s *session) causeOf(res *sip.Response) plugin.Cause {
	if s.interworking() == plugin.Q1912 {
		return reasonOf(res, cmp.Or(q1912CauseByStatus[res.StatusCode], plugin.CauseInterworking))
	}
	cause := cmp.Or(causeByStatus[res.StatusCode], plugin.CauseUnspecified)
	if res.StatusCode == sip.StatusNotAcceptableHere || res.StatusCode == sip.StatusGlobalNotAcceptable {
		for _, w := range values(res, "Warning") {
			if strings.HasPrefix(w, "304") || strings.HasPrefix(w, "305") { // the media type or format is not available
				cause = plugin.CauseBearerUnsupported
			}
		}
	}
	return reasonOf(res, cause)
}

func causeOfError(err error) plugin.Cause {
	cause, _ := errors.AsType[plugin.Cause](err)
	return cmp.Or(cause, plugin.CauseTemporaryFailure)
}

// reason carries the exact cause, which a status cannot (RFC 3326, RFC 6432).
func reason(cause plugin.Cause) sip.Header {
	return sip.NewHeader("Reason", fmt.Sprintf("Q.850;cause=%d", uint8(cause)))
}

func reasonOf(m message, otherwise plugin.Cause) plugin.Cause {
	for _, entry := range values(m, "Reason") {
		protocol, params := parameters(entry)
		if n, err := strconv.ParseUint(params["cause"], 10, 7); err == nil && n > 0 && strings.EqualFold(protocol, "Q.850") {
			return plugin.Cause(n)
		}
	}
	return otherwise
}
