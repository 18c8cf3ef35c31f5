package biwf

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/h248/cbc"
	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/netaddr"
)

// The gateway plays both A and B of the worked call. Only ids and the far end's address are changed.
func TestVectors(t *testing.T) {
	far := must(handset.ListenUDP(netip.MustParseAddrPort("127.0.0.1:0")))
	defer far.Close()
	inTunnel := func(text string) string { return fmt.Sprintf("%X", text) }
	port := inTunnel(fmt.Sprint(netaddr.Of(far.LocalAddr()).Port()))
	for _, encoding := range []h248.Encoding{h248.Text, h248.BER} {
		started(t, `keep_alive = "0s"`, func(b *bench) {
			changes := []string{
				inTunnel("192.0.2.10"), inTunnel("127.0.0.1"), inTunnel("192.0.2.20"), inTunnel("127.0.0.1"), inTunnel("40000"), port, inTunnel("50000"), port,
			}
			vector := func(number string) *h248.Message {
				text := must(os.ReadFile(must(filepath.Glob("../../../bicc/h248/testdata/" + number + "-*.txt"))[0]))
				return must(h248.Parse([]byte(strings.NewReplacer(changes...).Replace(string(text)))))
			}
			replay := func(number string) h248.Action {
				b.Helper()
				b.write(must(vector(number).Append(nil, encoding)))
				reply, ok := b.take(h248.Reply, time.Second)
				if !ok || reply.Err() != nil {
					b.Fatalf("%s: answered is %v, with %v", number, ok, reply.Err())
				}
				return reply.Actions[0]
			}
			// adds checks that the reply has what the vector's has, and no more.
			adds := func(request, reply, context, id string) *end {
				b.Helper()
				got := replay(request)
				chosen, _ := cbc.Read(got.Commands[0])
				want, _ := cbc.Read(vector(reply).Transactions[0].Actions[0].Commands[0])
				shape := func(t cbc.Termination) (s string) {
					for _, d := range t.Local {
						s += fmt.Sprint(d.Codec, len(d.Address), len(d.BNCID))
					}
					return s
				}
				if shape(chosen) != shape(want) {
					b.Errorf("%s: got %+v, want %+v", request, chosen, want)
				}
				changes = append(changes, "Context = "+context, "Context = "+got.Context.String(), id, string(chosen.ID))
				return &end{b.script, got.Context, chosen}
			}
			registration, _ := b.service(cbc.Restart, 2*time.Second)
			accepted := vector("02")
			accepted.Transactions[0].ID = registration.ID
			b.write(must(accepted.Append(nil, encoding)))

			z, a := adds("03", "04", "2001", "t20000002"), adds("05", "06", "1001", "t20000001")
			b.says(string(a.reports(cbc.Tunnelled).PDU), "Request", "RTP/AVP 8")
			replay("08")
			b.says(string(z.reports(cbc.Tunnelled).PDU), "Accepted", "RTP/AVP 8")
			z.reports(cbc.Established)
			replay("10")
			a.reports(cbc.Established)
			replay("12")
			replay("13")
			if replay("14"); b.engine.Stats().Terminations != 1 {
				b.Error("A was not freed")
			}
			b.quiet(time.Minute)
		})
	}
}
