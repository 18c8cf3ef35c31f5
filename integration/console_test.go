//go:build interop

package integration

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/test/isolate"
)

// A tab is a page in Chromium, driven by the DevTools protocol on a pair of pipes.
type tab struct {
	*testing.T
	to        *os.File
	from      *bufio.Reader
	id        int
	session   string
	downloads string
}

func openTab(t *testing.T) *tab {
	t.Helper()
	profile := must(os.MkdirTemp("", "tandem-chromium"))
	cmd := exec.Command(need(t, "chromium", "chromium"), append(chromiumFlags(profile), "--remote-debugging-pipe", "--window-size=1400,900", "about:blank")...)
	commands, to, err := os.Pipe()
	check(t, err)
	from, replies, err := os.Pipe()
	check(t, err)
	cmd.ExtraFiles = []*os.File{commands, replies}
	check(t, cmd.Start())
	_, _, _ = commands.Close(), replies.Close(), from.SetReadDeadline(time.Now().Add(2*time.Minute))
	t.Cleanup(func() {
		_ = cmd.Process.Signal(os.Interrupt)
		_, _, _, _ = to.Close(), from.Close(), cmd.Wait(), os.RemoveAll(profile)
	})
	b := &tab{T: t, to: to, from: bufio.NewReader(from), downloads: t.TempDir()}
	b.send("Browser.setDownloadBehavior", `{"behavior":"allow","downloadPath":%q}`, b.downloads)
	target := b.send("Target.createTarget", `{"url":"about:blank"}`).TargetID
	b.session = b.send("Target.attachToTarget", `{"targetId":%q,"flatten":true}`, target).SessionID
	b.send("Runtime.enable", "{}")
	b.send("Log.enable", "{}")
	return b
}

type devToolsResult struct {
	TargetID, SessionID string
	Result              struct{ Value json.RawMessage }
}

// send fails the test if the page has meanwhile thrown, or broken its content security policy.
func (b *tab) send(method, params string, args ...any) devToolsResult {
	b.Helper()
	b.id++
	_, err := fmt.Fprintf(b.to, `{"id":%d,"sessionId":%q,"method":%q,"params":%s}`+"\x00", b.id, b.session, method, fmt.Sprintf(params, args...))
	check(b.T, err)
	for {
		text := strings.TrimSuffix(must(b.from.ReadString(0)), "\x00")
		var reply struct {
			ID     int
			Method string
			Result devToolsResult
			Error  json.RawMessage
		}
		check(b.T, json.Unmarshal([]byte(text), &reply))
		if reply.Error != nil || reply.Method == "Runtime.exceptionThrown" || strings.Contains(text, `"source":"security"`) {
			b.Errorf("during %s: %s", method, text)
		}
		if reply.ID == b.id {
			return reply.Result
		}
	}
}

func (b *tab) eval(script string) string {
	b.Helper()
	return string(b.send("Runtime.evaluate", `{"expression":%q,"returnByValue":true}`, script).Result.Value)
}

func (b *tab) visit(url string) { b.send("Page.navigate", `{"url":%q}`, url) }

// find waits for an element that shows a text, and returns what the script makes of it, as e.
func (b *tab) find(selector, text, script string) (result string) {
	b.Helper()
	script = fmt.Sprintf(`(e => e && (%s))([...document.querySelectorAll(%q)].find(e => e.checkVisibility() && e.innerText.includes(%q)))`, script, selector, text)
	if err := lab.Await(b.Context(), fmt.Sprintf("%s with %q", selector, text), func() bool {
		result = b.eval(script)
		return result != ""
	}); err != nil {
		b.Fatalf("%v; the page shows %s", err, b.eval("document.body.innerText"))
	}
	return result
}

func (b *tab) sees(selector, text string) {
	b.Helper()
	b.find(selector, text, "true")
}

// click uses the mouse, and so fails for what is covered.
func (b *tab) click(selector, text string) {
	b.Helper()
	var at struct{ X, Y float64 }
	middle := `e.scrollIntoView({block: "center"}), r = e.getBoundingClientRect(), {x: r.x + r.width / 2, y: r.y + r.height / 2}`
	check(b.T, json.Unmarshal([]byte(b.find(selector, text, middle)), &at))
	for _, kind := range []string{"mousePressed", "mouseReleased"} {
		b.send("Input.dispatchMouseEvent", `{"type":%q,"x":%f,"y":%f,"button":"left","clickCount":1}`, kind, at.X, at.Y)
	}
}

func (b *tab) write(selector, text string) {
	b.Helper()
	b.click(selector, "")
	b.send("Input.insertText", `{"text":%q}`, text)
}

func (b *tab) downloaded(pattern string) string {
	var found []string
	await(b.T, "the download", func() bool {
		found = must(filepath.Glob(filepath.Join(b.downloads, pattern)))
		return len(found) == 1 && must(os.Stat(found[0])).Size() > 0
	})
	return found[0]
}

// These do not run beside other tests: Chromium takes both cores of a small machine to start.
func TestInteropConsoleOfTheDemo(t *testing.T) {
	tshark, b, out := need(t, "tshark", "tshark"), openTab(t), &output{}
	demo := exec.Command(binary, "demo", "--console")
	demo.Stdout, demo.Stderr = out, out
	check(t, demo.Start())
	defer func() {
		if _ = demo.Process.Signal(os.Interrupt); demo.Wait() != nil {
			t.Errorf("the demo failed:\n%s", out)
		}
	}()
	var link []string
	await(t, "the demo's link", func() bool {
		link = regexp.MustCompile(`(http://\S+)/#token=(\w+)\n`).FindStringSubmatch(out.String())
		return link != nil
	})
	for header, value := range map[string]string{"Origin": "http://other.example.net", "Authorization": ""} {
		req := must(http.NewRequestWithContext(t.Context(), http.MethodPost, link[1]+"/demo/phones/5550100/lift", nil))
		req.Header.Set("Authorization", "Bearer "+link[2])
		req.Header.Set(header, value)
		res, err := http.DefaultClient.Do(req)
		check(t, err)
		if _ = res.Body.Close(); res.StatusCode/100 != 4 {
			t.Errorf("a telephone was lifted with %s %q", header, value)
		}
	}

	b.visit(strings.TrimSpace(link[0]))
	b.sees(".graph", "Calls up")
	const desk = `.phone[data-key="5550100"] `
	b.click(desk+"button", "Lift")
	b.sees(desk+"output", "dial tone")
	for _, key := range "442079460000#" {
		b.click(desk+".keys button", string(key))
	}
	b.sees(desk+"output", fmt.Sprintf("hears %d Hz", lab.CalleeTone))
	b.click(desk+"a", "ladder")
	b.sees(".rung.ncs", "CRCX")
	b.click(".rung.bicc summary", "IPBCP Request")
	b.sees(".rung[open] pre", "a=ipbcp:1 Request")
	b.click(desk+"button", "Hang up")
	b.sees(".rung.bicc", "RLC")
	b.sees(".rung[open] pre", "a=ipbcp:1 Request") // a refresh has not closed it
	b.click("button", "Download pcap")
	read := string(must(exec.Command(tshark, "-r", b.downloaded("call-*.pcap")).Output()))
	for _, want := range []string{"CRCX", "IAM", "ANM", "RLC", "DLCX"} {
		if !strings.Contains(read, want) || strings.Contains(read, "Malformed") {
			t.Fatalf("want %s in:\n%s", want, read)
		}
	}
	for page, want := range map[string]string{
		"lines": "Boathouse", "unprovisioned": "mta-00a0bc", "gateways": "own relay", "calls": "Calls that are up", "calls/0": "not found", "history?number=5550100": "trunk london",
	} {
		b.visit(link[1] + "/#/" + page)
		b.sees("main", want)
	}
}

func TestInteropConsoleKeepsANameAsTextAndAsksForTheToken(t *testing.T) {
	const name = "<img src=x onerror=window.run=1>"
	b, l := openTab(t), newLab(t)
	phone := must(l.NewSIPPhone())
	phone.DisplayName = name
	serve(t, l)
	check(t, lab.Connect(t.Context(), phone, l.Lines[0]))
	asText := func(selector string) {
		t.Helper()
		if b.sees(selector, name); b.eval(`!window.run && !document.querySelector("main img")`) != "true" {
			t.Errorf("the name has become markup in %s", selector)
		}
	}
	b.visit("http://" + l.Admin.String() + "/#/calls")
	asText("td")
	b.click("td a", "")
	asText("dd")
	b.click(".rung.sip summary", "INVITE")
	asText("pre")

	b.click("button", "Hang up")
	b.click("dialog button.primary", "Hang up")
	b.write("dialog input", "wrong")
	b.click("dialog button", "Continue")
	b.sees("dialog", "That is not the token")
	b.write("dialog input", madeToken(l))
	b.click("dialog button", "Continue")
	await(t, "the caller to be released", phone.Released)
	b.sees("dd", "by the operator")

	b.click("nav a", "Trunks")
	b.click(`.cics [data-first="7"]`, "")
	b.click("button", "Block")
	b.sees(`.cics .blocked[data-first="7"]`, "")
	b.click("nav a", "Lines")
	b.write(".filters input", "kitchen")
	b.sees(".pager", "1–1 of 1")
	b.click("td a", "5550101")
	b.click("button", "Audit")
	b.sees(".result", "on hook")
	b.click("nav a", "History")
	asText("td")
	b.click("button", "Export CSV")
	if export := string(must(os.ReadFile(b.downloaded("records.csv")))); !strings.Contains(export, name) {
		t.Errorf("the export is %s", export)
	}
}

func TestInteropConsoleMarksAnOffloadedCall(t *testing.T) {
	isolate.NeedOffload(t)
	b, l := openTab(t), newLab(t)
	l.Replace(`offload = "off"`, `offload = "on"`)
	caller, callee := serve(t, l).Lines[0], l.Lines[1]
	check(t, lab.Connect(t.Context(), caller, callee))
	b.visit("http://" + l.Admin.String() + "/#/calls")
	if b.sees("td", "answered"); b.eval(`document.querySelector("main").textContent.includes("offloaded")`) != "false" {
		t.Error("a silent call is marked")
	}
	caller.Say(lab.CallerTone)
	b.sees(".badge", "offloaded one way")
	b.click("td a", "")
	b.sees("dd", "in the kernel")
	check(t, lab.Part(t.Context(), caller, callee))
}
