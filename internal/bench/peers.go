//go:build linux

package main

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/test/load"
)

// start runs a peer with a file of settings, which the argument FILE names.
func (c *contender) start(s stage, settings, name string, args ...string) error {
	dir, err := os.MkdirTemp("", "tandem-bench")
	if err != nil {
		return err
	}
	c.closers = append(c.closers, func() { _ = os.RemoveAll(dir) })
	file := filepath.Join(dir, "settings")
	if err := os.WriteFile(file, []byte(settings), 0o600); err != nil {
		return err
	}
	for i := range args {
		args[i] = strings.NewReplacer("FILE", file, "DIR", dir).Replace(args[i])
	}
	path, err := exec.LookPath(name)
	if err != nil {
		path = "/usr/sbin/" + name
	}
	cmd := exec.Command(path, args...)
	cmd.Dir, cmd.SysProcAttr = dir, &syscall.SysProcAttr{Setpgid: true}
	if err := startOn(s.cores, cmd.Start); err != nil {
		return fmt.Errorf("%w; install the Debian packages in internal/bench/packages.txt", err)
	}
	c.processes = append(c.processes, load.Process(cmd.Process.Pid))
	c.closers = append(c.closers, func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_ = cmd.Wait()
	})
	return nil
}

// The peers log only warnings and keep no records, which is in their favour.
const rtpengineSettings = `[rtpengine]
table = -1
interface = %s
listen-ng = %s
port-min = 2000
port-max = 19999
num-threads = %d
delete-delay = 0
log-level = 4
`

const kamailioSettings = `#!KAMAILIO
debug=0
log_stderror=yes
children=%d
maxbuffer=4194304
disable_tcp=yes
auto_aliases=no
dns=no
rev_dns=no
listen=udp:%s
loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "rr.so"
loadmodule "pv.so"
loadmodule "maxfwd.so"
loadmodule "textops.so"
loadmodule "siputils.so"
loadmodule "rtpengine.so"
modparam("rtpengine", "rtpengine_sock", "udp:%s")

request_route {
	if (is_method("OPTIONS") || !mf_process_maxfwd_header("70")) { sl_send_reply("483", "Too Many Hops"); exit; }
	if (!is_method("ACK") && t_check_trans()) exit;
	if (has_totag()) {
		loose_route();
	} else {
		record_route();
		$du = "sip:%s";
	}
	if (is_method("INVITE|BYE")) rtpengine_manage();
	t_on_reply("ANSWER");
	t_relay();
}

onreply_route[ANSWER] {
	if (has_body("application/sdp")) rtpengine_manage();
}
`

// rtpengine is Kamailio as a stateful proxy between two phones, with rtpengine in userspace.
func rtpengine(ctx context.Context, s stage) (_ *contender, err error) {
	c, control, proxy := &contender{}, lab.FreePort(), lab.FreePort()
	defer func() {
		if err != nil {
			c.close()
		}
	}()
	var phones [2]*load.Phone
	for i, audio := range []netip.AddrPort{s.audio.Near(), s.audio.Far()} {
		if phones[i], err = load.NewPhone(audio); err != nil {
			return nil, err
		}
		c.closers = append(c.closers, phones[i].Close)
	}
	c.call = func(ctx context.Context, n int) (*load.Dialog, error) {
		return phones[0].Call(ctx, proxy, load.Number(n), s.law)
	}
	if err := c.start(s, fmt.Sprintf(rtpengineSettings, s.media, control, s.cores.Count()), "rtpengine", "--config-file", "FILE", "-f", "-E"); err != nil {
		return nil, err
	}
	if _, err := lab.Ask(ctx, control, "1 d7:command4:pinge"); err != nil {
		return nil, err
	}
	settings := fmt.Sprintf(kamailioSettings, s.cores.Count(), proxy, control, phones[1].Addr())
	if err := c.start(s, settings, "kamailio", "-f", "FILE", "-DD", "-m", "512", "-Y", "DIR", "-w", "DIR"); err != nil {
		return nil, err
	}
	_, err = lab.Ask(ctx, proxy, "OPTIONS sip:a SIP/2.0\r\nVia: SIP/2.0/UDP a;rport;branch=z9hG4bK1\r\nFrom: <sip:a>;tag=1\r\nTo: <sip:a>\r\nCall-ID: 1\r\nCSeq: 1 OPTIONS\r\n\r\n")
	return c, err
}

const mgwSettings = `log stderr
 logging level set-all error
line vty
 bind 127.2.0.2
ctrl
 bind 127.2.0.2
mgcp
 bind ip 127.0.0.1
 bind port %d
 domain mgw
 rtp bind-ip %s
 no rtp ip-probing
 rtp port-range 2000 19999
 number endpoints 1000
`

// osmoMGW has each call as two connections on one endpoint.
func osmoMGW(_ context.Context, s stage) (*contender, error) {
	c, control := &contender{}, lab.FreePort()
	c.call = func(ctx context.Context, n int) (*load.Dialog, error) {
		var d load.Dialog
		for i, audio := range []netip.AddrPort{s.audio.Far(), s.audio.Near()} {
			response, err := lab.Ask(ctx, control, fmt.Sprintf("CRCX %d rtpbridge/%x@mgw MGCP 1.0\r\nC: %[2]x\r\nL: p:20, a:PCMU\r\nM: sendrecv\r\n\r\n%s",
				2*n+i+1, n+1, load.Describe(audio, s.law, "sendrecv", 1)))
			if d.Audio = load.AudioOf(response); !d.Audio.IsValid() {
				return nil, fmt.Errorf("osmo-mgw answered %q: %w", response, err)
			}
		}
		return &d, nil
	}
	err := c.start(s, fmt.Sprintf(mgwSettings, control.Port(), s.media), "osmo-mgw", "-c", "FILE")
	if err != nil {
		c.close()
	}
	return c, err
}
