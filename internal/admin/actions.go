package admin

import (
	"net"
	"net/http"
	"net/netip"
	"path/filepath"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/netaddr"
	"github.com/tandemgw/tandem/plugin"
)

// LineStates are those that a provisioned line can be in.
var LineStates = []plugin.LineState{
	plugin.LineIdle, plugin.LineOffHook, plugin.LineRinging, plugin.LineInCall, plugin.LineUnknown, plugin.LineUnreachable, plugin.LineOutOfService,
	plugin.LineElsewhere,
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

// upgrade runs a binary, so the token is not enough: it must be asked for from this machine.
func (a *api) upgrade(r *http.Request) (bridge.Upgrade, error) {
	from, _ := netip.ParseAddrPort(r.RemoteAddr)
	local, _ := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	path, sum := r.URL.Query().Get("path"), r.URL.Query().Get("sha256")
	switch {
	case !from.Addr().IsLoopback() && (local == nil || netaddr.Of(local).Addr() != from.Addr().Unmap()):
		return bridge.Upgrade{}, &StatusError{http.StatusForbidden, "an upgrade must be asked for on tandem's own machine"}
	case !filepath.IsAbs(path) || sum == "" || !utf8.ValidString(path+sum):
		return bridge.Upgrade{}, &StatusError{http.StatusBadRequest, "path must be the absolute path of a binary, and sha256 its checksum"}
	}
	return a.gateway.Upgrade(path, sum)
}
