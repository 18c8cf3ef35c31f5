package plugin

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"

	"github.com/tandemgw/tandem/internal/contract"
)

// frozen is a plugin that starts, and then says nothing more.
type frozen struct {
	contract.GatewayClient
	contract.Gateway_ControlClient
	ctx     context.Context
	started bool
}

func (f *frozen) Control(ctx context.Context, _ ...grpc.CallOption) (contract.Gateway_ControlClient, error) {
	f.ctx = ctx
	return f, nil
}

func (*frozen) Send(*contract.HostControl) error { return nil }

func (f *frozen) Recv() (*contract.PluginControl, error) {
	if f.started {
		<-f.ctx.Done()
		return nil, f.ctx.Err()
	}
	f.started = true
	return &contract.PluginControl{Kind: &contract.PluginControl_Started{Started: &contract.Started{}}}, nil
}

func TestFrozenPluginIsKilledWithinTwoSecondsAndRestartedWithBackOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		var mu sync.Mutex
		var milliseconds []int64 // of the first launch, the kill, and each launch after it
		note := func() int {
			mu.Lock()
			defer mu.Unlock()
			milliseconds = append(milliseconds, time.Since(began).Milliseconds())
			return len(milliseconds)
		}
		ctx := contract.WithLauncher(t.Context(), func(context.Context) (contract.GatewayClient, func(), error) {
			if note() > 1 {
				return nil, nil, errors.New("the disk has gone")
			}
			return &frozen{}, func() { note() }, nil
		})
		g, err := Load(ctx, Options{Settings: "tandem.toml", Logger: slog.New(slog.DiscardHandler)})
		if err != nil {
			t.Fatal(err)
		}
		time.Sleep(2 * time.Second)
		if _, err := g.Dial(ctx, Setup{}); !errors.Is(err, ErrUnavailable) || time.Since(began) != 2*time.Second {
			t.Errorf("Dial gave %v after %v", err, time.Since(began))
		}
		time.Sleep(17 * time.Second)
		g.Close()
		if want := []int64{0, 1750, 1750, 1800, 1900, 2100, 2500, 3300, 4900, 8100, 13100, 18100}; !slices.Equal(milliseconds, want) {
			t.Errorf("got %v, want %v", milliseconds, want)
		}
	})
}
