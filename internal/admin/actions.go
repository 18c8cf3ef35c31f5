package admin

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bridge"
	"github.com/tandemgw/tandem/plugin"
)

// LineStates are those that a provisioned line can be in.
var LineStates = []plugin.LineState{
	plugin.LineIdle, plugin.LineOffHook, plugin.LineRinging, plugin.LineInCall, plugin.LineUnknown, plugin.LineUnreachable, plugin.LineOutOfService,
}

func (a *api) lines(r *http.Request) ([]bridge.Line, error) {
	q := queryOf(r)
	filter := bridge.LineFilter{Search: strings.TrimSpace(q.Get("search")), State: choice(q, "state", LineStates...)}
	if q.err != nil {
		return nil, q.err
	}
	return a.gateway.Lines(filter), nil
}

func (a *api) testLine(r *http.Request) (bridge.LineTest, error) {
	q := queryOf(r)
	seconds := q.whole("seconds", 0, 1, int(bridge.LongestTest/time.Second))
	if q.err != nil {
		return bridge.LineTest{}, q.err
	}
	return a.gateway.TestLine(r.Context(), r.PathValue("number"), time.Duration(seconds)*time.Second)
}

func (a *api) block(r *http.Request, blocked bool) error {
	low, high, isRange := strings.Cut(r.URL.Query().Get("cics"), "-")
	if !isRange {
		high = low
	}
	first, badFirst := strconv.ParseUint(strings.TrimSpace(low), 10, 32)
	last, badLast := strconv.ParseUint(strings.TrimSpace(high), 10, 32)
	if badFirst != nil || badLast != nil || last < first {
		return &StatusError{http.StatusBadRequest, "cics must be one CIC or a rising range, such as 7 or 1-30"}
	}
	return a.gateway.Block(r.PathValue("name"), bicc.CIC(first), bicc.CIC(last), blocked)
}
