package sim

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"regexp"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/test/memnet"
	"github.com/tandemgw/tandem/internal/test/stp"
)

func TestAPersonCallsAnExchangeThatAnswersByItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var network memnet.Network
		var shown screen
		var listeners [2]net.Listener
		in, keyboard := io.Pipe()
		ctx, stop := context.WithCancel(t.Context())
		done := make(chan error, 2)
		for i := range listeners {
			listeners[i], _ = network.Listen(netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), uint16(2905+i)))
			cfg := ExchangeConfig{From: "100", Answer: i == 1, Config: exchange.Config{
				OPC: m3ua.PointCode(1 + i), DPC: m3ua.PointCode(2 - i), FirstCIC: 1, LastCIC: 30, Echo: i == 1, ListenRTP: network.ListenPacket,
			}}
			go func() {
				done <- RunExchange(ctx, listeners[i], cfg, []io.Reader{in, io.MultiReader()}[i], []io.Writer{&shown, io.Discard}[i])
			}()
		}
		defer stp.Join(&network, listeners)()
		port := regexp.MustCompile(`:\d+ \(`)
		for _, step := range []struct{ typed, shown string }{
			{"", "Point code 1 on 127.0.0.1:2905, with CICs 1-30 to point code 2. Type help for the commands.\nthe link is up"},
			{"answer", "there is no call: dial one, or choose one with call N"},
			{"dial 20 cot", "call 1: 100 to 20 (fast-forward), COT expected\ncall 1: PCMA in RTP to 127.0.0.1 (IPBCP 1)"},
			{"more 7#", "call 1: 100 to 207 (fast-forward)"},
			{"cot", "call 1: COT\ncall 1: ringing\ncall 1: answered"},
			{"modify pcmu", "call 1: PCMU in RTP to 127.0.0.1 (IPBCP 1)"},
			{"modify g722", "call 1: change of codec refused"},
			{"say 700", ""},
			{"hear 700", "call 1: hears 700 Hz"},
			{"hang up 17", "call 1: released with cause 17"},
			{"block 1-4", ""},
			{"status", "CICs: 0 busy, 4 blocked, 0 being reset"},
			{"block 4-1", `"4-1" is not a range of CICs, such as 1-30`},
			{"fault deaf", ""},
			{"dial 3", "call 2: 100 to 3 (fast-forward)\ncall 2: ringing\ncall 2: answered"},
			{"reset all", "call 2: released with cause 41"},
			{"sing", `there is no command "sing": type help`},
		} {
			_, _ = fmt.Fprintln(keyboard, step.typed)
			time.Sleep(time.Second)
			synctest.Wait()
			if got := port.ReplaceAllString(shown.take(), " ("); got != step.shown {
				t.Errorf("%q showed %q, want %q", step.typed, got, step.shown)
			}
		}
		_ = keyboard.Close()
		if err := <-done; err != nil {
			t.Error(err)
		}
		if synctest.Wait(); len(done) > 0 {
			t.Error("the answering exchange stopped with its input")
		}
		stop()
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
}
