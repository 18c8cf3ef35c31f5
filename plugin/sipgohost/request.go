package sipgohost

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// A request is one that we have received, with its transaction.
type request struct {
	*sip.Request
	tx   sip.ServerTransaction
	host *Host
	tag  string // ours, once the request has made a dialog
}

// sourceOf returns the address that a message came from, and never what its headers claim.
func sourceOf(m *sip.MessageData) netip.Addr {
	addr, _ := netip.ParseAddrPort(m.Source())
	return addr.Addr().Unmap()
}

func (r *request) source() netip.Addr { return sourceOf(&r.MessageData) }

func (r *request) response(status int, headers ...sip.Header) *sip.Response {
	res := sip.NewResponseFromRequest(r.Request, status, statusText[status], nil)
	if via := res.Via(); via != nil && !via.Params.Has("received") && hostAddr(via.Host) != r.source() {
		via.Params.Add("received", r.source().String()) // RFC 3261 18.2.1
	}
	if r.tag != "" {
		res.To().Params.Add("tag", r.tag)
	}
	for _, header := range headers {
		res.AppendHeader(header)
	}
	if r.host.opts.Sending != nil {
		r.host.opts.Sending(res)
	}
	return res
}

// reply answers with no body, unless the request is an ACK. It returns true, to suit callers that then return.
func (r *request) reply(status int, headers ...sip.Header) bool {
	if !r.IsAck() {
		r.respond(r.response(status, headers...))
	}
	return true
}

// respond reports whether the response went out.
func (r *request) respond(res *sip.Response) bool {
	err := r.tx.Err()
	if err == nil {
		if err = r.tx.Respond(res); errors.Is(err, sip.ErrTransactionCanceled) {
			// A CANCEL won the race. sipgo would now repeat our response in place of its own 487.
			_ = r.tx.Respond(r.response(sip.StatusRequestTerminated))
		}
	}
	if t := transport(r.Transport()); errors.Is(err, sip.ErrTransactionTransport) && (t == tcp || t == tls) {
		// RFC 3261 18.2.2: the connection has gone, so open one to the port in the Via.
		back := sip.NewRequest(sip.OPTIONS, r.Recipient)
		r.host.aim(back, hop{transport: t, hostPort: joinHostPort(r.source().String(), cmp.Or(r.Via().Port, sip.DefaultPort(string(t))))})
		err = r.host.write(back, res)
	}
	if err != nil && !errors.Is(err, sip.ErrTransactionCanceled) && !errors.Is(err, sip.ErrTransactionTerminated) {
		r.host.log.Warn("cannot send a SIP response", "status", res.StatusCode, "error", err)
	}
	return err == nil
}

// understood checks a request's extensions, session interval and body, and answers it if one is wrong.
func (r *request) understood() bool {
	if breaksLines(r.Request) {
		return !r.reply(sip.StatusBadRequest, warning("a header holds a bare line end"))
	}
	unsupported := slices.DeleteFunc(values(r, "Require"), func(tag string) bool { return slices.Contains(supportedExtensions, strings.ToLower(tag)) })
	if len(unsupported) > 0 { // RFC 3261 8.2.2.3
		return !r.reply(sip.StatusBadExtension, sip.NewHeader("Unsupported", strings.Join(unsupported, ", ")))
	}
	if r.Method != sip.INVITE && r.Method != sip.UPDATE && r.Method != sip.PRACK {
		return true
	}
	if interval, _ := sessionExpiresOf(r); interval != 0 && interval < minSessionExpires && supports(r, "timer") { // RFC 4028 9
		return !r.reply(statusIntervalTooSmall, sip.NewHeader("Min-SE", seconds(minSessionExpires)))
	}
	switch _, err := sdpOf(r); {
	case errors.Is(err, errBodyType):
		return !r.reply(sip.StatusUnsupportedMediaType, sip.NewHeader("Accept", "application/sdp, multipart/mixed"))
	case err != nil:
		return !r.reply(sip.StatusBadRequest, warning("the multipart body is unreadable"))
	}
	return true
}
