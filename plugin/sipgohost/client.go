package sipgohost

import (
	"errors"
	"log/slog"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/internal/loop"
)

// A client sends requests for one owner, and brings their responses to its loop.
type client struct {
	host *Host
	loop *loop.Loop
	log  *slog.Logger
	// hops are where this owner's calls go, which may not be the usual proxies.
	hops []proxy
	// post runs an event on the loop, and reports false if the owner has gone.
	post func(func()) bool
	// hold keeps the owner alive until release is called.
	hold func() (release func())
}

// An exchange is a request, sent again if it is challenged, and its responses.
type exchange struct {
	// build makes the request, each time with a new CSeq. It may return nil when asked again.
	build       func() *sip.Request
	credentials Credentials
	// provisional, if not nil, gets each 1xx.
	provisional func(*sip.Request, *sip.Response)
	// final gets the outcome once. A time-out comes as a 408, and a transport error as a 503.
	final func(*sip.Request, *sip.Response)
	// repeated gets each 2xx to an INVITE after the first. It is not called on the loop.
	repeated func(*sip.Request, *sip.Response)

	challenges []*challenge
	tx         *sip.ClientTx
}

func (c *client) send(x *exchange) { c.transmit(x, x.build()) }

func (c *client) transmit(x *exchange, req *sip.Request) {
	authorize(req, x.challenges, x.credentials)
	release := c.hold()
	finish := func(res *sip.Response) {
		defer release()
		if c.mayChallenge(res) && x.accept(res) {
			if again := x.build(); again != nil {
				c.transmit(x, again)
				return
			}
		}
		x.final(req, res)
	}
	tx, err := c.host.open(req, func(res *sip.Response) { x.repeated(req, res) })
	if err != nil {
		c.log.Warn("cannot send a SIP request", "method", req.Method, "to", req.Destination(), "error", err)
		c.loop.Later(func() { finish(localFailure(err)) })
		return
	}
	x.tx = tx
	go func() {
		for {
			var res *sip.Response
			select {
			case res = <-tx.Responses():
			case <-tx.Done():
				res = localFailure(tx.Err())
			case <-c.loop.Done():
				tx.Terminate()
				return
			}
			switch {
			case !res.IsProvisional():
				c.post(func() { finish(res) })
				return
			case x.provisional != nil && res.To() != nil:
				c.post(func() { x.provisional(req, res) })
			}
		}
	}()
}

// abandon stops waiting. The exchange ends as if it had timed out.
func (x *exchange) abandon() {
	if x.tx != nil {
		go x.tx.Terminate() // it may have to wait for a response that is on its way to the loop
	}
}

// localFailure is the response that RFC 3261 8.1.3.1 has us assume.
func localFailure(err error) *sip.Response {
	status := sip.StatusServiceUnavailable
	if errors.Is(err, sip.ErrTransactionTimeout) || errors.Is(err, sip.ErrTransactionCanceled) || err == nil {
		status = sip.StatusRequestTimeout
	}
	return assumed(status)
}

// assumed is a response that no peer has sent.
func assumed(status int) *sip.Response { return sip.NewResponse(status, statusText[status]) }

// hopFailed reports whether a response says that the next hop, and not the called party, is the trouble (RFC 3263 4.3).
func hopFailed(res *sip.Response) bool {
	return res.StatusCode == sip.StatusServiceUnavailable || res.Via() == nil
}

// dialogLost reports whether a response in a dialog means that the dialog is gone (RFC 3261 12.2.1.2).
func dialogLost(res *sip.Response) bool {
	return res.StatusCode == sip.StatusCallTransactionDoesNotExists || res.StatusCode == sip.StatusRequestTimeout
}

// acknowledge sends the ACK for a 2xx, which belongs to no transaction.
func (c *client) acknowledge(ack *sip.Request) {
	if err := c.host.write(ack, ack); err != nil {
		c.log.Warn("cannot send an ACK", "to", ack.Destination(), "error", err)
	}
}

// ackFor builds that ACK. It repeats the INVITE's credentials (RFC 3261 13.2.2.4).
func ackFor(d *dialog, invite *sip.Request) *sip.Request {
	ack := d.numbered(sip.ACK, invite.CSeq().SeqNo)
	sip.CopyHeaders("Authorization", invite, ack)
	sip.CopyHeaders("Proxy-Authorization", invite, ack)
	d.host.seal(ack)
	return ack
}
