//go:build interop

package integration

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/internal/trace"
)

const mgwConfig = `line vty
 bind 127.0.0.77
ctrl
 bind 127.0.0.77
mgcp
 bind ip 127.0.0.1
 bind port %d
 domain mgw
 rtp bind-ip 127.0.0.1
 no rtp ip-probing
 rtp port-range 19000 19099
 number endpoints 2
`

// osmo-mgw has no lines, so the test stands in for the telephone: it reports the
// hook, and has the endpoint's second connection.
func TestInteropOsmoMGW(t *testing.T) {
	t.Parallel()
	l, mgw := newLab(t), lab.FreePort()
	check(t, os.WriteFile(filepath.Join(l.Dir, "mgw.cfg"), fmt.Appendf(nil, mgwConfig, mgw.Port()), 0o600))
	start(t, l.Dir, need(t, "osmo-mgw", "osmo-mgw"), "-s", "-c", "mgw.cfg")
	ask := func(to netip.AddrPort, command string) string {
		response, err := lab.Ask(t.Context(), to, command)
		check(t, err)
		return response
	}
	ask(mgw, "AUEP 1 rtpbridge/1@mgw MGCP 1.0\r\n")
	l.CSV = strings.Replace(l.CSV, "name\n", "name,profile\n", 1) + fmt.Sprintf("5550107,rtpbridge/1@mgw,%s,,mgcp-1.0\n", mgw)
	far := must(serve(t, l).NewSIPPhone())
	notify := func(id int, events string) {
		ask(l.NCS, fmt.Sprintf("NTFY %d rtpbridge/1@mgw MGCP 1.0\r\nX: 1\r\nO: %s\r\n", id, events))
	}
	exchanged := func() (messages []string) {
		for _, r := range l.Trace() {
			if r.Protocol == trace.NCS && r.Remote == mgw {
				messages = append(messages, string(r.Data))
			}
		}
		return messages
	}
	find := func(prefix string) (found string) {
		await(t, prefix, func() bool {
			i := slices.IndexFunc(exchanged(), func(m string) bool { return strings.HasPrefix(m, prefix) })
			if i >= 0 {
				found = exchanged()[i]
			}
			return i >= 0
		})
		return found
	}

	notify(1, "L/hd")
	notify(2, strings.Join(strings.Split(far.Number()+"#", ""), ","))
	check(t, far.Ring(t.Context()))
	check(t, far.Answer(t.Context()))
	find("MDCX")

	phone := handset.New(must(handset.ListenUDP(netip.AddrPortFrom(lab.Loopback, 0))))
	defer phone.Close()
	audio := sdp.Media{Kind: sdp.Audio, Proto: sdp.AVP, Port: phone.Local().Port(), Formats: []sdp.Format{{Type: handset.PCMU}}}
	callID := strings.Fields(find("CRCX"))[6]
	created := ask(mgw, fmt.Sprintf("CRCX 2 rtpbridge/1@mgw MGCP 1.0\r\nC: %s\r\nL: p:20, a:PCMU\r\nM: sendrecv\r\n\r\n%s", callID, (&sdp.Session{Addr: lab.Loopback, Media: []sdp.Media{audio}}).Marshal()))
	_, description, _ := strings.Cut(created, "\r\n\r\n")
	phone.Connect(handset.Path{Remote: must(sdp.Parse([]byte(description))).Media[0].AddrPort(), Send: true, Receive: true})
	phone.Say(lab.CallerTone)
	far.Say(lab.CalleeTone)
	await(t, "both tones to cross osmo-mgw", func() bool { return phone.Hears(lab.CalleeTone) && far.Hears(lab.CallerTone) })

	notify(3, "L/hu")
	await(t, "the BYE", far.Released)
	if deleted := find("250 "); !strings.Contains(deleted, "P: PS=") {
		t.Errorf("the connection ended with %q", deleted)
	}
	for _, m := range exchanged() {
		if m[0] == '4' || m[0] == '5' {
			t.Errorf("osmo-mgw answered %q", m)
		}
	}
	judge(t, l)
}
