package bridge

import (
	"time"

	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/internal/hep"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/trace"
)

func (g *Gateway) startTraces(s settings.Trace) {
	g.tap.Archive = trace.NewArchive(s.Memory)
	if s.HEP.Port != 0 {
		g.hep = hep.Start(s, g.network, g.log)
		g.tap.Archive.Export = g.hep.Add
	}
}

// Trace returns the signalling from now on, until stop is called or the reader falls behind.
func (g *Gateway) Trace() (records <-chan trace.Record, stop func()) { return g.tap.Read() }

// CallTrace returns a call's messages, oldest first and masked, or none if they are
// no longer kept. gap says that some are missing.
func (g *Gateway) CallTrace(id string) (records []trace.Record, gap bool) {
	return g.tap.Archive.Call(id)
}

// LineTrace returns a line's latest messages that belong to no call, oldest first and masked.
func (g *Gateway) LineTrace(number string) []trace.Record {
	var name string
	g.loop.Do(func() {
		if normal, err := g.sw.Plan.Normalise(number); err == nil && g.agent != nil {
			name = g.agent.TraceName(normal)
		}
	})
	return g.tap.Archive.Line(name)
}

// keepSIP takes in a batch from the host. It does not need the loop.
func (g *Gateway) keepSIP(batch *contract.TraceBatch) {
	archive := g.tap.Archive
	for _, d := range batch.GetDialogs() {
		archive.Claimant(trace.Opened(d.GetCallId())).Claim(trace.Dialog(string(d.GetSipCallId())))
	}
	for _, m := range batch.GetRecords() {
		r := trace.Record{Time: time.Unix(0, m.GetUnixNanos()), Protocol: trace.SIP, Sent: m.GetSent(), Data: m.GetData()}
		_, _ = r.Local.UnmarshalBinary(m.GetLocal()), r.Remote.UnmarshalBinary(m.GetRemote()) // a host need not know them
		g.tap.Report(r)
		archive.Keep(r, trace.PlaceSIP(r.Data))
	}
	if batch.GetLost() {
		archive.LostSIP()
	}
}
