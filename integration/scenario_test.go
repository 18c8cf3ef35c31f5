//go:build interop

package integration

import (
	"fmt"
	"html"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/lab"
)

// A scenario writes SIPp's XML, which is too long-winded to read twenty of.
// SIPp fails if any message is missing, unexpected or does not match.
type scenario struct {
	xml       strings.Builder
	variables []string
	from, to  string // in our requests
	seq       int
	inviteSeq int
	since     int // messages since the INVITE, to find its branch
}

func audio(formats string, lines ...string) string {
	return "v=0\no=- 1 1 IN IP4 [media_ip]\ns=-\nc=IN IP4 [media_ip]\nt=0 0\nm=audio [media_port] RTP/AVP " + formats + "\n" + strings.Join(lines, "\n")
}

func (s *scenario) send(body string, lines ...string) *scenario {
	if body != "" && !strings.Contains(strings.Join(lines, ""), "Content-Type") {
		lines = append(lines, "Content-Type: application/sdp")
	}
	fmt.Fprintf(&s.xml, "<send><![CDATA[\n%s\nContact: <sip:sipp@[local_ip]:[local_port];transport=[transport]>\nContent-Length: [len]\n\n%s\n]]></send>\n", strings.Join(lines, "\n"), body)
	s.since++
	return s
}

// recv waits for a request or a response that matches each pattern. "name:=pattern" keeps its first group as [$name].
func (s *scenario) recv(what string, patterns ...string) *scenario {
	kind := "request"
	if what[0] <= '9' {
		kind = "response"
	}
	fmt.Fprintf(&s.xml, "<recv %s=%q timeout=\"60000\"><action>\n", kind, what)
	for _, pattern := range patterns {
		name := fmt.Sprint("v", len(s.variables))
		names := []string{name}
		if kept, rest, ok := strings.Cut(pattern, ":="); ok {
			names, pattern = append(names, kept), rest
		}
		s.variables = append(s.variables, names...)
		fmt.Fprintf(&s.xml, "<ereg regexp=\"%s\" search_in=\"msg\" check_it=\"true\" assign_to=%q/>\n", strings.ReplaceAll(html.EscapeString(pattern), "&#34;", "&quot;"), strings.Join(names, ","))
	}
	s.xml.WriteString("</action></recv>\n")
	s.since++
	return s
}

func (s *scenario) pause(milliseconds int) *scenario {
	fmt.Fprintf(&s.xml, "<pause milliseconds=\"%d\"/>\n", milliseconds)
	s.since++
	return s
}

func (s *scenario) request(method, body string, headers ...string) *scenario {
	branch, seq := "[branch]", s.inviteSeq
	switch method {
	case "ACK":
	case "CANCEL", "failed":
		branch, method = fmt.Sprintf("[branch-%d]", s.since), strings.Replace(method, "failed", "ACK", 1)
	default:
		s.seq++
		if seq = s.seq; method == "INVITE" {
			s.inviteSeq, s.since = seq, 0
		}
	}
	if !strings.Contains(strings.Join(headers, ""), "Max-Forwards") {
		headers = append(headers, "Max-Forwards: 70")
	}
	to := s.to
	if method == "CANCEL" {
		to = strings.TrimSuffix(to, "[peer_tag_param]")
	}
	return s.send(body, append([]string{
		method + " sip:[service]@[remote_ip]:[remote_port] SIP/2.0", "Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=" + branch,
		"From: " + s.from, "To: " + to, "Call-ID: [call_id]", fmt.Sprintf("CSeq: %d %s", seq, method),
	}, headers...)...)
}

// calling starts with SIPp's INVITE, and tandem's 100.
func calling(body string, headers ...string) *scenario { return refused(body, headers...).recv("100") }

// refused starts with an INVITE that gets no 100.
func refused(body string, headers ...string) *scenario {
	s := &scenario{from: `"SIPp" <sip:2025550177@[local_ip]>;tag=sipp`, to: "<sip:[service]@[remote_ip]>[peer_tag_param]"}
	return s.request("INVITE", body, headers...)
}

// reinvite allows for the 100 that comes if the answer takes over 200 ms (RFC 3261 17.2.1).
func (s *scenario) reinvite(body string) *scenario {
	s.request("INVITE", body).xml.WriteString("<recv response=\"100\" optional=\"true\"/>\n")
	s.since++
	return s
}

// fails takes a final response to the INVITE, and acknowledges it.
func (s *scenario) fails(status string, patterns ...string) *scenario {
	return s.recv(status, patterns...).request("failed", "")
}

func (s *scenario) bye() *scenario { return s.request("BYE", "").recv("200") }

// called starts with tandem's INVITE.
func called(patterns ...string) *scenario { return (&scenario{}).invited(patterns...) }

func (s *scenario) invited(patterns ...string) *scenario {
	s.from, s.to = "[$to];tag=sipp", "[$from]"
	for _, header := range []string{"Via", "From", "To", "CSeq"} {
		patterns = append(patterns, strings.ToLower(header)+":="+header+": ([[:print:]]*)")
	}
	return s.recv("INVITE", patterns...)
}

// respond answers the INVITE that opened the dialog, as the fork with that tag.
func (s *scenario) respond(tag, status, body string, headers ...string) *scenario {
	return s.send(body, append([]string{"SIP/2.0 " + status + " Scripted", "Via: [$via]", "From: [$from]", "To: [$to];tag=" + tag, "Call-ID: [call_id]", "CSeq: [$cseq]"}, headers...)...)
}

// reply answers the last request.
func (s *scenario) reply(status, body string) *scenario {
	return s.send(body, "SIP/2.0 "+status+" Scripted", "[last_Via:]", "[last_From:]", "[last_To:]", "[last_Call-ID:]", "[last_CSeq:]")
}

func (s *scenario) ok(method string, patterns ...string) *scenario {
	return s.recv(method, patterns...).reply("200", "")
}

// play starts SIPp on that address, echoing any audio.
func (s *scenario) play(t *testing.T, local netip.AddrPort, args ...string) (wait func()) {
	t.Helper()
	file, xml := filepath.Join(t.TempDir(), "scenario.xml"), s.xml.String()
	if s.variables != nil {
		xml += fmt.Sprintf("<Reference variables=%q/>\n", strings.Join(s.variables, ","))
	}
	xml = strings.ReplaceAll(xml, "<action>\n</action>", "")
	check(t, os.WriteFile(file, []byte("<?xml version=\"1.0\"?>\n<scenario name=\"test\">\n"+xml+"</scenario>\n"), 0o600))
	return sipp(t, local, append([]string{"-sf", file}, args...)...)
}

func sipp(t *testing.T, local netip.AddrPort, args ...string) (wait func()) {
	t.Helper()
	dir := t.TempDir()
	done := start(t, dir, need(t, "sipp", "sip-tester"), append([]string{
		"-i", local.Addr().String(), "-p", fmt.Sprint(local.Port()), "-mi", local.Addr().String(), "-mp", fmt.Sprint(lab.FreePort().Port()), "-rtp_echo",
		"-ci", "127.0.0.1", "-m", "1", "-nostdin", "-timeout", "90", "-timeout_error", "-trace_err", "-error_file", "errors",
	}, args...)...)
	t.Cleanup(func() {
		if errors, _ := os.ReadFile(filepath.Join(dir, "errors")); t.Failed() {
			t.Logf("SIPp's errors:\n%s", errors)
		}
	})
	return func() {
		t.Helper()
		check(t, done())
	}
}
