//go:build interop

package integration

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/lab"
)

// visitor uses the page of examples/webrtc. It speaks 700 Hz, reports the pitch
// that it hears, and then presses keys.
const visitor = `<script>(async () => {
const pause = () => new Promise(done => setTimeout(done, 100));
const audio = new AudioContext(), voice = audio.createMediaStreamDestination(), tone = new OscillatorNode(audio, {frequency: 700});
tone.connect(new GainNode(audio, {gain: 0.25})).connect(voice);
tone.start();
await navigator.mediaDevices.getUserMedia({audio: true});
navigator.mediaDevices.getUserMedia = async () => voice.stream;
number.value = "NUMBER";
button.click();
const ear = new AnalyserNode(audio, {fftSize: 8192}), bins = new Float32Array(ear.frequencyBinCount);
for (let listening, pressed; ; await pause()) {
  if (speaker.srcObject && !listening) (listening = audio.createMediaStreamSource(speaker.srcObject)).connect(ear);
  ear.getFloatFrequencyData(bins);
  const peak = Math.max(...bins), hertz = peak < -50 ? 0 : Math.round(bins.indexOf(peak) * audio.sampleRate / ear.fftSize / 20) * 20;
  await fetch("report", {method: "POST", body: line.textContent + ", hearing " + hertz + " Hz\n"});
  if (hertz == 1100 && !pressed) for (const key of pressed = [0, 4, 4, 11]) keypad.children[key].click();
}
})()</script>`

// browse opens the page in Chromium, and returns what the visitor reports.
func browse(t *testing.T, chromium, site, number string) *output {
	t.Helper()
	reports, mux := &output{}, http.NewServeMux()
	mux.Handle("/calls/", httputil.NewSingleHostReverseProxy(must(url.Parse(site))))
	mux.HandleFunc("/report", func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(reports, r.Body) })
	mux.HandleFunc("/{$}", func(w http.ResponseWriter, _ *http.Request) {
		page, err := http.Get(site)
		if err != nil {
			t.Error(err)
			return
		}
		defer page.Body.Close()
		_, _ = io.Copy(w, io.MultiReader(page.Body, strings.NewReader(strings.Replace(visitor, "NUMBER", number, 1))))
	})
	server := httptest.NewServer(mux)
	profile := must(os.MkdirTemp("", "tandem-chromium"))
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
		_ = os.RemoveAll(profile) // its children may still be writing there, which t.TempDir would fail on
		if text := reports.String(); t.Failed() {
			t.Logf("the page last said:\n%s", text[max(len(text)-300, 0):])
		}
	})
	start(t, profile, chromium, append(chromiumFlags(profile), "--allow-loopback-in-peer-connection",
		"--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream", "--autoplay-policy=no-user-gesture-required", server.URL)...)
	return reports
}

// chromiumFlags keep it headless, and on loopback.
func chromiumFlags(profile string) []string {
	flags := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-dev-shm-usage", "--user-data-dir=" + profile,
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-proxy-server",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
	}
	if os.Getuid() == 0 {
		flags = append(flags, "--no-sandbox")
	}
	return flags
}

// It does not run beside other tests: Chromium takes both cores of a small machine to start.
func TestInteropChromium(t *testing.T) {
	chromium := need(t, "chromium", "chromium")
	example := buildExample(t, "webrtc")
	for _, codec := range []string{"PCMU", "G722"} { // the first passes to a line, and the second is transcoded for a trunk
		t.Run(codec, func(t *testing.T) {
			l, page := newLab(t), lab.FreePort()
			l.Settings = strings.Replace(l.Settings, `["PCMU", "PCMA"]`, fmt.Sprintf("[%q]\nwebrtc = %q", codec, lab.FreePort()), 1)
			l.Set("[[trunk]]", `digits = "signal"`)
			callee := map[bool]lab.Phone{true: l.Lines[0], false: l.Trunks[0]}[codec == "PCMU"]
			start(t, l.Dir, example, "-tandem", binary, "-c", must(l.Write()), "-port", fmt.Sprint(page.Port()))
			await(t, "the page", func() bool {
				conn, err := net.Dial("tcp", page.String())
				return err == nil && conn.Close() == nil
			})
			check(t, l.AwaitIdle(t.Context()))
			reports := browse(t, chromium, "http://"+page.String(), callee.Number())
			check(t, callee.Ring(t.Context()))
			check(t, callee.Answer(t.Context()))
			await(t, "the phone to hear Chromium", func() bool { return callee.Hears(700) })
			callee.Say(1100)
			await(t, "Chromium to hear the phone", func() bool { return strings.Contains(reports.String(), "Connected, hearing 1100 Hz") })
			if trunk, ok := callee.(*lab.Trunk); ok {
				await(t, "its keys", func() bool { return trunk.Status().Digits == "155#" })
			}
			if calls := must(lab.Get[[]bridge.Call](t.Context(), l, "/api/v1/calls")); string(calls[0].Caller.Codec) != codec {
				t.Errorf("the call is %+v", calls[0])
			}
			check(t, callee.HangUp(t.Context()))
			await(t, "the page to show the end", func() bool { return strings.Contains(reports.String(), "Ended: cause 16") })
		})
	}
}
