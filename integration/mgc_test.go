//go:build interop

package integration

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/trace"
)

func TestInteropJudgesReadTheController(t *testing.T) {
	t.Parallel()
	need(t, "erl", "erlang-megaco")
	var messages [][]byte
	for _, encoding := range []string{"text", "binary"} {
		f := newFleet(t, "udp", encoding, false)
		f.everyPairing()
		for _, r := range f.Trace() {
			if r.Protocol == trace.H248 {
				messages = append(messages, r.Data)
			}
		}
	}
	judgeH248(t, messages)
}

// Erlang's example gateway registers at the well-known port of its encoding.
func TestInteropErlangGatewayRegisters(t *testing.T) {
	t.Parallel()
	erl := need(t, "erl", "erlang-megaco")
	examples, _ := filepath.Glob("/usr/lib/erlang/lib/megaco-*/examples/simple")
	if len(examples) == 0 {
		need(t, "megaco_simple_mg", "erlang-examples")
	}
	for _, tc := range []struct {
		transport, encoding string
		port                int
	}{{"udp", "text", 2944}, {"tcp", "binary", 2945}} {
		l := newLab(t)
		l.Settings += fmt.Sprintf("[controller]\nlisten = \"127.0.0.1:%d\"\ntransport = %q\nencoding = %q\n[[gateway]]\nname = \"erlang\"\naddress = \"127.0.0.1\"\n", tc.port, tc.transport, tc.encoding)
		serve(t, l)
		script := fmt.Sprintf(`megaco:start(), io:format("~w~n", [megaco_simple_mg:start_%s_%s("127.0.0.1", [])]), halt().`, tc.transport, tc.encoding)
		out, err := exec.CommandContext(t.Context(), erl, "-noshell", "-pa", examples[0], "-eval", script).CombinedOutput()
		if err != nil || !strings.Contains(string(out), "{ok,[{'ActionReply'") || !strings.Contains(string(out), "serviceChangeResParms") {
			t.Errorf("on %s in %s, Erlang got %v: %s", tc.transport, tc.encoding, err, out)
		}
	}
}
