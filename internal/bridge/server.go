package bridge

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/tandemgw/tandem/internal/contract"
	"github.com/tandemgw/tandem/internal/settings"
)

var errNotStarted = status.Error(codes.Unavailable, "the gateway has not been started")

// A Server is the plugin's end of the contract. It runs one gateway, for as long as the control stream lasts.
type Server struct {
	contract.UnimplementedGatewayServer
	Log *slog.Logger
	// Open starts the gateway. stop is called when the host has gone or asks for it.
	Open func(s *settings.Settings, hostID string) (g *Gateway, stop func(), err error)

	taken   atomic.Bool
	gateway atomic.Pointer[Gateway]
}

// Control implements the contract.
func (s *Server) Control(stream contract.Gateway_ControlServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	if s.taken.Swap(true) {
		return status.Error(codes.AlreadyExists, "the gateway has a host already")
	}
	loaded, err := s.prepare(stream, first.GetStart())
	if err != nil {
		return status.Error(codes.FailedPrecondition, err.Error())
	}
	g, stop, err := s.Open(loaded, first.GetStart().GetHost())
	if err != nil {
		return status.Error(codes.FailedPrecondition, err.Error())
	}
	defer stop()
	g.accept(loaded, nil) // only now that all its sockets have opened
	s.gateway.Store(g)
	for _, m := range numbers(loaded, loaded.State) {
		if err := stream.Send(m); err != nil {
			return err
		}
	}
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		g.obey(stream)
	}()
	for {
		select {
		case m := <-g.control:
			if stream.Send(m) != nil {
				return nil
			}
		case <-ended:
			return nil
		}
	}
}

// prepare reads the settings. For an upgrade, it then waits until the last plugin has gone.
func (s *Server) prepare(stream contract.Gateway_ControlServer, start *contract.Start) (*settings.Settings, error) {
	loaded, err := settings.Load(start.GetSettings())
	switch state := start.GetState(); {
	case start.GetPrepare() && err != nil:
		return nil, err
	case start.GetPrepare() && loaded.State != state:
		return nil, fmt.Errorf("state cannot change in an upgrade, since the calls are in %s; put it back, or restart tandem", state)
	case start.GetPrepare():
		if err = stream.Send(&contract.PluginControl{Kind: &contract.PluginControl_Prepared{}}); err == nil {
			_, err = stream.Recv()
		}
	case state != "" && (err != nil || loaded.State != state || start.GetAccepted()):
		if accepted, noCopy := settings.LoadAccepted(start.GetSettings(), state); noCopy == nil {
			s.Log.Warn("restarting with the last settings that were accepted", "error", err)
			return accepted, nil
		}
	}
	return loaded, err
}

// numbers tells the host what the gateway routes, and then that it has started.
func numbers(s *settings.Settings, state string) []*contract.PluginControl {
	plan := s.DialPlan
	first := &contract.Numbers{Plan: &contract.DialPlan{
		Country: plan.Country, Area: plan.Area, NationalPrefix: plan.NationalPrefix,
		InternationalPrefix: plan.InternationalPrefix, LocalLength: uint32(plan.LocalLength),
	}}
	for _, t := range s.Trunks {
		for _, prefix := range t.Prefixes {
			first.Prefixes = append(first.Prefixes, string(prefix))
		}
	}
	emergency := &first.EmergencyViaHost
	if slices.ContainsFunc(s.Emergency.Routes, func(route string) bool { return route != settings.HostRoute }) {
		emergency = &first.Emergency
	}
	for _, dialled := range s.Emergency.Numbers {
		number, _ := plan.Normalise(string(dialled))
		*emergency = append(*emergency, string(plan.Key(number)))
	}
	messages := []*contract.PluginControl{{Kind: &contract.PluginControl_Numbers{Numbers: first}}}
	for lines := range slices.Chunk(cmp.Or(s.NCS, &settings.NCS{}).Lines, linesPerBatch) {
		batch := &contract.Numbers{}
		for _, l := range lines {
			if l.Redirect == "" {
				batch.Lines = append(batch.Lines, string(plan.Key(l.Number)))
			}
		}
		messages = append(messages, &contract.PluginControl{Kind: &contract.PluginControl_Numbers{Numbers: batch}})
	}
	return append(messages, &contract.PluginControl{Kind: &contract.PluginControl_Started{Started: &contract.Started{State: state}}})
}

func (g *Gateway) obey(stream contract.Gateway_ControlServer) {
	for {
		order, err := stream.Recv()
		if err != nil {
			return
		}
		switch o := order.GetKind().(type) {
		case *contract.HostControl_Ping: // through the loop, because that is what can freeze
			g.loop.Run(func() { g.tell(&contract.PluginControl{Kind: &contract.PluginControl_Pong{}}) })
		case *contract.HostControl_Drain:
			g.loop.Post(g.drain)
		case *contract.HostControl_HandOver:
			if g.handOver() {
				return
			}
		case *contract.HostControl_Upgraded:
			g.loop.Post(func() { g.upgrade = Upgrade{o.Upgraded.GetId(), true, o.Upgraded.GetRefusal()} })
		case *contract.HostControl_Clear:
			g.loop.Post(g.clear)
		case *contract.HostControl_Trace:
			g.keepSIP(o.Trace)
		}
	}
}

// Leg implements the contract.
func (s *Server) Leg(stream contract.Gateway_LegServer) error {
	g := s.gateway.Load()
	if g == nil {
		return errNotStarted
	}
	return g.host.Serve(stream)
}

// do runs f on the gateway's loop.
func (s *Server) do(f func(*Gateway)) error {
	if g := s.gateway.Load(); g == nil || !g.loop.Do(func() { f(g) }) {
		return errNotStarted
	}
	return nil
}

// SetMessageWaiting implements the contract.
func (s *Server) SetMessageWaiting(_ context.Context, r *contract.MessageWaiting) (*contract.Empty, error) {
	found := false
	err := s.do(func(g *Gateway) {
		number, _ := g.sw.Plan.Normalise(r.GetNumber())
		found = g.agent != nil && g.agent.SetMessageWaiting(number, r.GetWaiting())
	})
	if err == nil && !found {
		err = status.Error(codes.NotFound, "no line has that number")
	}
	return &contract.Empty{}, err
}

// Reload implements the contract.
func (s *Server) Reload(context.Context, *contract.Empty) (*contract.Reloaded, error) {
	g := s.gateway.Load()
	if g == nil {
		return nil, errNotStarted
	}
	r, err := g.Reload()
	if err != nil {
		return nil, status.Error(codes.FailedPrecondition, err.Error())
	}
	return &contract.Reloaded{Waiting: r.Waiting, Count: r.count}, nil
}
