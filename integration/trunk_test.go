package integration

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/test/lack"
)

var (
	setups   = []exchange.Setup{exchange.FastForward, exchange.DelayedForward, exchange.DelayedBackward, exchange.FastBackward}
	families = map[string][]netip.Addr{"IPv4": {lab.Loopback}, "IPv6": {netip.IPv6Loopback()}, "both": {netip.IPv6Loopback(), lab.Loopback}}
)

// A bearerCase is how both ends of the first trunk are set.
type bearerCase struct {
	setup   exchange.Setup
	version int
	family  string
	nbUP    bool
}

func (c bearerCase) start(t *testing.T) *lab.Lab {
	if c.family != "IPv4" {
		lack.SkipWithoutIPv6(t)
	}
	l := newLab(t, func(cfg *exchange.Config) {
		cfg.Setup, cfg.IPBCP, cfg.Media, cfg.NbUP, cfg.Negotiate, cfg.Notify = c.setup, c.version, families[c.family], c.nbUP, true, c.version == 2
	})
	addrs := strings.ReplaceAll(fmt.Sprintf("%q", families[c.family]), " ", ", ")
	l.Set("[[trunk]]", fmt.Sprintf("setup = %q\nipbcp = %d\nmedia = %s\nask_connected = %t", c.setup, c.version, addrs, c.version == 2))
	if c.nbUP {
		l.Set("[[trunk]]", `framing = "nbup"`)
	}
	return serve(t, l)
}

// bothWays places a call each way between a line and the exchange, and calls each while it is up.
func (c bearerCase) bothWays(t *testing.T, l *lab.Lab, each func(*lab.Line, *lab.Trunk)) {
	line, trunk := l.Lines[1], l.Trunks[0]
	for _, parties := range [][2]lab.Phone{{line, trunk}, {trunk, line}} {
		check(t, lab.Connect(t.Context(), parties[0], parties[1]))
		check(t, lab.Talk(t.Context(), parties[0], parties[1]))
		if s := trunk.Status(); s.Setup != c.setup || s.IPBCP != c.version || s.NbUP != c.nbUP || s.Remote.Addr() != families[c.family][0] {
			t.Errorf("from %s, the exchange has %+v", parties[0].Name(), s)
		}
		each(line, trunk)
		check(t, lab.Part(t.Context(), parties[0], parties[1]))
		check(t, l.AwaitIdle(t.Context()))
	}
}

func TestEverySetUpIsHeard(t *testing.T) {
	for _, setup := range setups {
		for _, c := range []bearerCase{{setup, 1, "IPv4", false}, {setup, 1, "IPv6", false}, {setup, 2, "IPv4", false}, {setup, 2, "IPv6", false}, {setup, 1, "IPv4", true}, {setup, 2, "both", true}} {
			t.Run(fmt.Sprint(c.setup, ",", c.version, ",", c.family, ",", c.nbUP), func(t *testing.T) {
				t.Parallel()
				c.bothWays(t, c.start(t), func(*lab.Line, *lab.Trunk) {})
			})
		}
	}
}

func TestAChangeOfCodecIsHeard(t *testing.T) {
	for _, c := range []bearerCase{{exchange.FastForward, 1, "IPv4", false}, {exchange.DelayedForward, 2, "IPv4", false}, {exchange.DelayedBackward, 1, "IPv4", true}} {
		t.Run(c.setup.String(), func(t *testing.T) {
			t.Parallel()
			c.bothWays(t, c.start(t), func(line *lab.Line, trunk *lab.Trunk) {
				other := map[media.Codec]media.Codec{media.PCMA: media.PCMU, media.PCMU: media.PCMA}[trunk.Status().Codec]
				check(t, trunk.Modify(other))
				await(t, "the new codec", func() bool { return trunk.Status().Codec == other })
				line.Say(500)
				trunk.Say(1900)
				await(t, "new tones", func() bool { return trunk.Hears(500) && line.Hears(1900) })
			})
		})
	}
}

func TestVersion2FallsBack(t *testing.T) {
	t.Parallel()
	lack.SkipWithoutIPv6(t)
	l := newLab(t)
	l.Set("[[trunk]]", "ipbcp = 2", `media = ["::1", "127.0.0.1"]`)
	bearerCase{exchange.FastForward, 1, "IPv4", false}.bothWays(t, serve(t, l), func(*lab.Line, *lab.Trunk) {})
}
