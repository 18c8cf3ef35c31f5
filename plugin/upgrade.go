package plugin

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/tandemgw/tandem/internal/contract"
)

// An upgrade is a plugin that is prepared to take over.
type upgrade struct {
	next    *instance
	outcome chan error
}

// Upgrade replaces the plugin with another binary, as [Options] describes Path and
// SHA256. Answered calls go on, as they do through a crash. The old plugin runs until
// the new one has read the settings, and runs again if that then fails to start.
// It is refused while it would cut an emergency call, such as one that is still
// ringing, and while the state folder cannot be written.
// ctx bounds only the time until the old one is stopped.
func (g *Gateway) Upgrade(ctx context.Context, path, sha256 string) error {
	old, err := g.running()
	switch {
	case err != nil:
		return err
	case g.Err() != nil:
		return ErrClosed
	case old.state == "":
		return fmt.Errorf(`%w: with no state folder every call would end; add state = "state", and restart`, ErrSettings)
	}
	b, err := g.openBinary(path, sha256)
	if err != nil {
		return err
	}
	u := &upgrade{outcome: make(chan error, 1)}
	if u.next, err = g.start(ctx, b, &contract.Start{State: old.state, Prepare: true}); err == nil {
		select {
		case g.upgrades <- u:
			err = <-u.outcome
		case <-ctx.Done():
			err = ctx.Err()
		case <-g.stopped:
			err = ErrClosed
		}
	}
	if err != nil {
		if b.close(); u.next != nil {
			u.next.end()
		}
	}
	return err
}

// replace starts the new plugin now that the last has gone, or else goes back.
func (g *Gateway) replace(last *instance, u *upgrade) (in *instance) {
	ctx, cancel := context.WithTimeout(g.ctx, takeOverTimeout)
	defer cancel()
	err := u.next.greet(ctx, &contract.HostControl{Kind: &contract.HostControl_Proceed{}})
	if in = u.next; err == nil {
		g.setCurrent(in)
		g.log.Info("the plugin has been upgraded", "binary", in.binary.path)
	} else {
		g.log.Error("the new plugin does not start; going back to the old", "error", err)
		in = g.restart(last, 0, true)
	}
	u.outcome <- err
	return in
}

// upgradeOnRequest serves the command tandem upgrade, which waits to hear the outcome from the plugin.
func (g *Gateway) upgradeOnRequest(u *contract.Upgrade) {
	err := errors.New("this host takes upgrades only from its own code (Options.AllowUpgrade)")
	if g.opts.AllowUpgrade {
		err = g.Upgrade(g.ctx, u.GetPath(), u.GetSha256())
	}
	if err != nil {
		u.Refusal = strings.ToValidUTF8(err.Error(), "?")
	}
	if in, err := g.running(); err == nil {
		in.order(&contract.HostControl{Kind: &contract.HostControl_Upgraded{Upgraded: u}})
	}
}
