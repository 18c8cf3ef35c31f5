//go:build interop

package integration

import (
	"fmt"
	"net/netip"
	"os/exec"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/lab"
)

func TestInteropBIWFMessages(t *testing.T) {
	t.Parallel()
	for _, encoding := range []h248.Encoding{h248.Text, h248.Compact, h248.BER} {
		t.Run(encoding.String(), func(t *testing.T) { judgeH248(t, callAcrossBIWFs(t, encoding)) })
	}
}

// Erlang's example controller listens on fixed ports of every address, so it gets a network of its own.
// It runs a gateway for each settings file, for long enough to refuse its keep-alives.
const megacoController = `set -e
"$IP" link set lo up
"$ERL" -noshell -eval '
	code:add_patha(filename:join([code:lib_dir(megaco), "examples", "simple"])),
	megaco:start(), megaco_simple_mgc:start(), timer:sleep(infinity).' >/dev/null &
for settings; do "$TANDEM" biwf -c "$settings" 2>&1 | tee "$settings.log" & done
for settings; do until grep -qs msg=registered "$settings.log"; do sleep 0.1; done; done
sleep 2`

func TestInteropBIWFRegistersWithMegaco(t *testing.T) {
	t.Parallel()
	args := []string{"60", need(t, "unshare", "util-linux"), "--map-root-user", "--net", "--pid", "--fork", "--kill-child", "sh", "-c", megacoController, "sh"}
	gateways := 0
	for _, transport := range []string{"udp", "tcp"} {
		for encoding, port := range map[string]uint16{"text": 2944, "binary": 2945} {
			gateways++
			more := fmt.Sprintf("transport = %q\nencoding = %q\nkeep_alive = \"500ms\"", transport, encoding)
			args = append(args, biwfSettings(t, netip.AddrPortFrom(lab.Loopback, 3000+uint16(gateways)), netip.AddrPortFrom(lab.Loopback, port), more))
		}
	}
	cmd := exec.Command("timeout", append([]string{"--signal=KILL"}, args...)...)
	cmd.Env = append(cmd.Environ(), "IP="+need(t, "ip", "iproute2"), "ERL="+need(t, "erl", "erlang-examples"), "TANDEM="+binary)
	out, err := cmd.CombinedOutput()
	if log := string(out); err != nil || strings.Count(log, "msg=registered") != gateways || strings.Contains(log, "is lost") {
		t.Errorf("%v; each of %d gateways should register once:\n%s", err, gateways, log)
	}
}
