// Package host is the leg that faces the plugin's host: one gRPC stream of call
// events and SDP.
package host

import (
	"errors"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/tandemgw/tandem/internal/bridge/call"
	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/plugin"
)

// Config connects a [Host] to the gateway.
type Config struct {
	Loop   *loop.Loop
	Switch *call.Switch
	// Announce tells the host of a leg to attach to, and reports false if the host is too far behind.
	Announce func(leg string) bool
}

// A Host is the destination that stands for the plugin's host.
type Host struct {
	Config
	// Media is for new legs. Each keeps the one that it began with.
	Media   *settings.Media
	Cluster Cluster
	waiting map[string]*leg // announced or resumed, and not yet attached
	lastLeg uint64
	streams atomic.Int64
}

// New returns the host, and routes to it every number that has no other route.
func New(cfg Config) *Host {
	h := &Host{Config: cfg, waiting: map[string]*leg{}, lastLeg: uint64(time.Now().UnixNano())} // so that no restart repeats an id
	cfg.Switch.SetHost(h)
	return h
}

func (h *Host) String() string { return "host" }

// Streams returns the number of leg streams that are open.
func (h *Host) Streams() int { return int(h.streams.Load()) }

// NewLeg implements [call.Destination].
func (h *Host) NewLeg(side *call.Side) call.Leg {
	l := h.newLeg()
	l.side, l.called = side, true
	return l
}

func (h *Host) newLeg() *leg {
	h.lastLeg++
	return &leg{
		host: h, id: strconv.FormatUint(h.lastLeg, 36),
		session: session{Media: h.Media}, outbox: make(chan *contract.PluginEvent, outboxSize),
	}
}

// Serve runs one leg's stream until its call ends. It is not called on the loop.
func (h *Host) Serve(stream contract.Gateway_LegServer) error {
	h.streams.Add(1)
	defer h.streams.Add(-1)
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	var l *leg
	cause := plugin.CauseTemporaryFailure
	running := h.Loop.Do(func() {
		if setup := first.GetDial(); setup != nil {
			l, cause = h.dial(setup)
		} else if resume := first.GetResume(); resume != nil {
			l = h.reattach(resume)
		} else if waiting := h.waiting[first.GetAttach()]; waiting != nil && !waiting.resumed {
			l = waiting
			l.attach()
		}
	})
	if !running {
		return errAbandoned
	}
	release := &contract.Release{Cause: uint32(cause)}
	if l != nil {
		go h.receive(stream, l)
		if !h.forward(stream, l) {
			return errAbandoned
		}
		release = l.release
	}
	return stream.Send(&contract.PluginEvent{Kind: &contract.PluginEvent_Release{Release: release}})
}

var errAbandoned = errors.New("the call is left to the next plugin")

// forward sends a leg's events, and reports false if the gateway has stopped before the call ended.
func (h *Host) forward(stream contract.Gateway_LegServer, l *leg) bool {
	for {
		select {
		case e, open := <-l.outbox:
			if !open {
				return true
			}
			_ = stream.Send(e) // receive sees a broken stream too, and ends the call
		case <-h.Loop.Done():
			return l.release != nil
		}
	}
}

func (h *Host) receive(stream contract.Gateway_LegServer, l *leg) {
	for {
		e, err := stream.Recv()
		if err != nil {
			h.Loop.Post(func() { l.side.Fail(plugin.CauseTemporaryFailure, err) })
			return
		}
		h.Loop.Run(func() { l.receive(e) })
	}
}
