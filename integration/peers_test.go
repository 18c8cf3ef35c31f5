//go:build interop

package integration

import (
	endian "encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/handset"
	"github.com/tandemgw/tandem/internal/lab"
)

// kamailioConfig is a registrar and a record-routing proxy that challenges the line.
const kamailioConfig = `#!KAMAILIO
log_stderror=yes
children=1
disable_tcp=yes
auto_aliases=no
dns=no
rev_dns=no
listen=udp:PROXY
loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "rr.so"
loadmodule "pv.so"
loadmodule "textops.so"
loadmodule "siputils.so"
loadmodule "sanity.so"
loadmodule "usrloc.so"
loadmodule "registrar.so"
loadmodule "auth.so"
modparam("auth", "qop", "auth")

request_route {
	if (!sanity_check()) exit;
	if (is_method("CANCEL")) { if (t_check_trans()) t_relay(); exit; }
	if (has_totag()) {
		if (loose_route() || is_method("ACK") && t_check_trans()) t_relay();
		exit;
	}
	if ($fU == "5550100") {
		if (!pv_auth_check("$fd", "secret", "0", "0")) { auth_challenge("$fd", "1"); exit; }
		consume_credentials();
	}
	if (is_method("REGISTER")) { save("location"); exit; }
	record_route();
	if ($fU == "5550100") { $du = "sip:CALLEE"; }
	else if (!lookup("location")) { sl_send_reply("404", "Not Registered"); exit; }
	t_relay();
}
`

// awaitUDP waits for a peer to bind its port. It only looks, since trying to bind the port could keep the peer from it.
func awaitUDP(t *testing.T, addr netip.AddrPort) {
	t.Helper()
	ip := addr.Addr().As4()
	local := fmt.Sprintf(": %08X:%04X ", endian.NativeEndian.Uint32(ip[:]), addr.Port())
	await(t, "a peer at "+addr.String(), func() bool { return strings.Contains(string(must(os.ReadFile("/proc/net/udp"))), local) })
}

func TestInteropKamailio(t *testing.T) {
	t.Parallel()
	kamailio := need(t, "kamailio", "kamailio")
	l, callee := newLab(t), lab.FreePort()
	config := strings.NewReplacer("PROXY", l.Proxy.String(), "CALLEE", callee.String()).Replace(kamailioConfig)
	check(t, os.WriteFile(filepath.Join(l.Dir, "kamailio.cfg"), []byte(config), 0o600))
	start(t, l.Dir, kamailio, "-f", "kamailio.cfg", "-DD", "-m", "16", "-Y", l.Dir, "-w", l.Dir)
	awaitUDP(t, l.Proxy)
	l.CSV = strings.NewReplacer("name\n", "name,route,sip_user,sip_password\n", "Front desk\n", "Front desk,host,desk,secret\n").Replace(l.CSV)
	l.Settings = strings.Replace(l.Settings, "allow ", "# allow ", 1) // by default, only the proxy
	s := newStage(t, l)

	// The registration may be over before the trace starts, so Kamailio itself is asked.
	asker := newWire(t, must(net.Dial("udp", l.Proxy.String())))
	for n := 0; ; n++ {
		asker.send("", "OPTIONS sip:5550100@"+l.Proxy.String()+" SIP/2.0", fmt.Sprintf("Via: SIP/2.0/UDP 127.0.0.1;rport;branch=z9hG4bK%d", n),
			"From: <sip:ann@example.net>;tag=1", "To: <sip:5550100@example.net>", fmt.Sprint("Call-ID: ", n), "CSeq: 1 OPTIONS", "Max-Forwards: 9")
		if asker.want("SIP/2.0 ").Get("Allow") != "" {
			break
		}
	}

	route := "Route: [$route]"
	wait := calling(audio("0")).recv("180").recv("200", "route:=Record-Route: ([[:print:]]*)", "contact:=Contact: <([^>]*)").
		send("", "ACK [$contact] SIP/2.0", "Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]", route, "[last_From:]", "[last_To:]", "Call-ID: [call_id]", "CSeq: 1 ACK", "Max-Forwards: 9").
		ok("BYE", "Via: SIP/2.0/UDP "+l.Proxy.String()).play(t, lab.FreePort(), "-s", s.line.Number(), l.Proxy.String())
	s.pickUp(s.line)
	s.talkAndHangUp(s.line, wait)
	check(t, l.AwaitIdle(t.Context()))

	wait = called("From: .Front desk. <sip:5550100@").reply("180", "").send(audio("0"),
		"SIP/2.0 200 OK", "[last_Via:]", "[last_Record-Route:]", "[last_From:]", "[last_To:];tag=sipp", "[last_Call-ID:]", "[last_CSeq:]").
		recv("ACK").ok("BYE").play(t, callee)
	check(t, s.line.Dial(t.Context(), l.Lines[1].Number())) // ours too, but route = host sends it out
	s.sees("407 Proxy Authentication Required")
	s.talkAndHangUp(s.line, wait)
	s.finish()
}

const baresipConfig = `poll_method epoll
sip_listen %s
net_interface 127.0.0.1
rtp_ports 9000-9999
audio_source aufile,tone.wav
audio_player aubridge,void
audio_alert aubridge,alert
module_path /usr/lib/baresip/modules
module g711.so
module aufile.so
module aubridge.so
module sndfile.so
module_tmp account.so
module_app menu.so
snd_path .
`

// baresip starts a call to line 1 that sends 700 Hz. heard reports whether its recording ends in a tone.
func baresip(t *testing.T, l *lab.Lab, moreConfig, accountParams string) (heard func(hertz float64) bool) {
	t.Helper()
	dir := t.TempDir()
	check(t, exec.Command(need(t, "sox", "sox"), "-n", "-r", "8000", "-c", "1", "-b", "16", filepath.Join(dir, "tone.wav"), "synth", "60", "sine", "700", "vol", "0.25").Run())
	for name, content := range map[string]string{
		"config":   fmt.Sprintf(baresipConfig, lab.FreePort()) + moreConfig,
		"accounts": "<sip:2025550177@127.0.0.1>;regint=0" + accountParams + "\n",
	} {
		check(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
	start(t, dir, need(t, "baresip", "baresip-core"), "-4", "-f", dir, "-e", fmt.Sprintf("/dial sip:%s@%s", l.Lines[0].Number(), l.SIP))
	return func(hertz float64) bool {
		recordings, _ := filepath.Glob(filepath.Join(dir, "*dec.wav"))
		samples := make([]int16, 1600)
		for _, name := range recordings {
			if wav, _ := os.ReadFile(name); len(wav) > 4*len(samples) {
				end := len(wav) &^ 1
				must(endian.Decode(wav[end-2*len(samples):end], endian.LittleEndian, samples))
			}
		}
		return handset.IsTone(samples, hertz)
	}
}

func TestInteropBaresip(t *testing.T) {
	t.Parallel()
	s := newStage(t, newLab(t))
	heard := baresip(t, s.Lab, "", "")
	s.pickUp(s.line)
	s.line.Say(1100)
	await(t, "the line to hear baresip", func() bool { return s.line.Hears(700) })
	await(t, "baresip to hear the line", func() bool { return heard(1100) })
	s.finish()
}
