package integration

import (
	"crypto/rand"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers/legacy"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/ncs"
)

func madeToken(l *lab.Lab) string {
	return strings.TrimSpace(string(must(os.ReadFile(filepath.Join(l.Dir, "state", "admin-token")))))
}

// askAdmin sends a request such as "GET /healthz".
func askAdmin(t *testing.T, l *lab.Lab, token, request string) (req *http.Request, status int, header http.Header, body string) {
	t.Helper()
	method, path, _ := strings.Cut(request, " ")
	req = must(http.NewRequestWithContext(t.Context(), method, "http://"+l.Admin.String()+path, nil))
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	res, err := http.DefaultClient.Do(req)
	check(t, err)
	defer res.Body.Close()
	return req, res.StatusCode, res.Header, string(must(io.ReadAll(res.Body)))
}

func awaitRecords(t *testing.T, l *lab.Lab, n int) (records []bridge.Call) {
	t.Helper()
	await(t, "the records", func() bool {
		records = must(lab.Get[[]bridge.Call](t.Context(), l, "/api/v1/records"))
		return len(records) == n
	})
	return records
}

func TestEveryRouteAnswersAsItIsDescribed(t *testing.T) {
	t.Parallel()
	l, ctx := newLab(t), t.Context()
	stranger, _, err := l.AddMTA(mta.Config{Domain: "stranger.example.net"}, 0)
	check(t, err)
	phone := must(l.NewSIPPhone())
	phone.DisplayName = "=1+1"
	token := madeToken(serve(t, l))
	stranger.Restart()
	await(t, "the stranger", func() bool { return len(must(lab.Get[[]bridge.Stranger](ctx, l, "/api/v1/unprovisioned"))) == 1 })
	check(t, lab.Connect(ctx, l.Lines[1], l.Trunks[0]))
	check(t, lab.Part(ctx, l.Lines[1], l.Trunks[0]))
	check(t, l.AwaitIdle(ctx))
	check(t, lab.Connect(ctx, phone, l.Lines[0]))
	check(t, lab.Talk(ctx, phone, l.Lines[0]))
	id := must(lab.Get[[]bridge.Call](ctx, l, "/api/v1/calls"))[0].ID

	_, _, _, description := askAdmin(t, l, "", "GET /api/v1/openapi.yaml")
	doc := must(openapi3.NewLoader().LoadFromData([]byte(description)))
	for _, schema := range doc.Components.Schemas { // so that a field cannot go undescribed
		schema.Value.AdditionalProperties.Has = new(false)
	}
	router, tried := must(legacy.NewRouter(doc)), map[string]bool{"trace": true} // which the lab itself reads
	try := func(request string, wantStatus int, wants ...string) string {
		t.Helper()
		if !strings.HasPrefix(request, "GET") || strings.Contains(request, "debug") {
			if _, status, _, _ := askAdmin(t, l, "", request); status != http.StatusUnauthorized {
				t.Errorf("%s with no token gave %d", request, status)
			}
		}
		req, status, header, body := askAdmin(t, l, token, request)
		got := fmt.Sprintf("total=%s %s", header.Get("X-Total-Count"), body)
		if status != wantStatus || strings.Contains(body, token) || slices.ContainsFunc(wants, func(want string) bool { return !strings.Contains(got, want) }) {
			t.Errorf("%s gave %d %.2000s\nwant %d %q", request, status, got, wantStatus, wants)
		}
		route, params, err := router.FindRoute(req)
		check(t, err)
		tried[route.Operation.OperationID] = true
		input := &openapi3filter.ResponseValidationInput{
			RequestValidationInput: &openapi3filter.RequestValidationInput{Request: req, PathParams: params, Route: route},
			Status:                 status, Header: header, Options: &openapi3filter.Options{IncludeResponseStatus: true},
		}
		if err := openapi3filter.ValidateResponse(ctx, input.SetBodyBytes([]byte(body))); err != nil {
			t.Errorf("%s: %v", request, err)
		}
		return body
	}
	const get, post = "GET /api/v1/", "POST /api/v1/"
	try("GET /", 200, "/console/main.js")
	try("GET /console/main.js", 200, "import")
	try("GET /debug/pprof/", 200, "heap")
	try("GET /debug/pprof/goroutine?debug=1", 200, "goroutine profile")
	try(get+"openapi.yaml", 200)
	try(get+"status", 200, `"calls":1`)
	try(get+"samples", 200, `"rtp_sent"`)
	try(get+"causes", 200, `{"cause":17,"name":"user busy"}`)
	try(get+"lines?limit=1&offset=1", 200, `total=2 [{"number":"5550101"`)
	try(get+"lines?state=in-call", 200, "total=1", "Front desk")
	try(get+"lines?search=KITCH", 200, "total=1", "Kitchen")
	try(get+"lines?state=dead", 400, "state must be one of")
	try(get+"lines/555-0100", 200, id)
	try(get+"lines/5550199", 404)
	try(get+"lines/5550101/messages", 200, "AUEP")
	try(post+"lines/5550100/audit", 200, `"code":200`, "hd")
	try(post+"lines/5550100/test", 409)
	try(post+"lines/5550101/test?seconds=61", 400)
	try(post+"lines/5550101/test?seconds=1", 200, `"sent":50`)
	try(post+"lines/5550101/reset", 204)
	try(post+"lines/5550101/clear", 204)
	try(get+"unprovisioned", 200, "stranger.example.net")
	try(post+"trunks/london/block?cics=5-9", 204)
	try(post+"trunks/london/unblock?cics=9", 204)
	try(post+"trunks/london/block?cics=9-5", 400)
	try(post+"trunks/london/block?cics=1001", 409, "1-1000")
	try(post+"trunks/rome/block?cics=1", 404)
	try(get+"trunks/london/circuits", 200, `{"first":5,"last":8,"state":"blocked"}`)
	try(get+"trunks", 200, `"blocked":4`)
	try(get+"links", 200, "total=2")
	try(get+"nodes", 200, "total=0 []")
	try(get+"gateways", 200, "total=0 []")
	try(get+"calls", 200, "total=1", id)
	try(get+"calls/"+id+"/messages", 200, "INVITE", "CRCX")
	try(get+"calls/"+id+"/pcap", 200, "INVITE sip:5550100")
	try(get+"calls/0/pcap", 404)
	metrics := try("GET /metrics", 200, "tandem_calls 1\n", `tandem_lines{state="in-call"} 1`, `tandem_calls_ended_total{cause="16"} 1`,
		`tandem_trunk_cics_blocked{trunk="london"} 4`, "go_goroutines", "process_open_fds")
	for _, unbounded := range []string{id, `"5550100`, "aaln"} {
		if strings.Contains(metrics, unbounded) {
			t.Errorf("the metrics have %s", unbounded)
		}
	}
	try(post+"upgrade?path=/no/such/tandem&sha256="+strings.Repeat("0", 64), 200, `"id"`)
	try(post+"drain", 204)
	try("GET /healthz", 503)
	try(post+"resume", 204)
	try("GET /healthz", 200)
	try(post+"reload", 200, `"lines":2`)
	folder{t, l.Dir}.write("lines.csv", "number,endpoint\n2.03E+09,aaln/1@mta1.example.net\n")
	try(post+"reload", 422, "lines.csv:2")

	try(post+"calls/"+id+"/hangup", 204)
	await(t, "the caller to be released", phone.Released)
	older := awaitRecords(t, l, 2)[1].ID
	try(post+"calls/"+id+"/hangup", 404)
	try(get+"calls/"+id, 200, `"ended_by":"operator"`)
	try(get+"records?since=yesterday", 400, "since must be")
	for query, want := range map[string][]string{
		"": {id, older}, "limit=1": {id}, "limit=0": {}, "offset=1": {older}, "via=london": {older}, "number=202555": {id},
		"since=1h&answered=true&cause=16": {id, older}, "until=2020-01-01": {}, "answered=false": {}, "emergency=true": {},
	} {
		var records []bridge.Call
		check(t, json.Unmarshal([]byte(try(get+"records?"+query, 200)), &records))
		if !slices.EqualFunc(records, want, func(c bridge.Call, id string) bool { return c.ID == id }) {
			t.Errorf("records?%s gave %+v", query, records)
		}
	}
	if rows := must(csv.NewReader(strings.NewReader(try(get+"records?format=csv", 200))).ReadAll()); len(rows) != 3 || rows[0][2] != "from_name" || rows[1][2] != "'=1+1" {
		t.Errorf("the CSV is %q", rows)
	}
	if lines := try(get+"records?format=jsonl", 200, `"from_name":"=1+1"`); strings.Count(lines, "}\n") != 2 {
		t.Errorf("the JSON Lines are %s", lines)
	}
	for path, item := range doc.Paths.Map() {
		for method, operation := range item.Operations() {
			if !tried[operation.OperationID] {
				t.Errorf("%s %s was not tried", method, path)
			}
		}
	}
	await(t, "the change in the log", func() bool { return strings.Contains(l.Log(), `request="POST /api/v1/calls/`+id+`/hangup"`) })
	if strings.Contains(l.Log(), token) {
		t.Error("the log has the token")
	}
}

// says runs a command line, and wants these texts in what it prints.
func (f folder) says(wantCode int, command string, wants ...string) string {
	f.Helper()
	stdout, stderr := f.tandem(wantCode, strings.Fields(command)...)
	for _, want := range wants {
		if !strings.Contains(strings.Join(strings.Fields(stdout+stderr), " "), want) {
			f.Errorf("tandem %s: want %q in:\n%s%s", command, want, stdout, stderr)
		}
	}
	return stdout
}

func TestOperatorsCommands(t *testing.T) {
	t.Parallel()
	l, ctx := newLab(t), t.Context()
	const steers = "\u009b2J\u202e"
	l.CSV = strings.NewReplacer("name\n", "name,do_not_disturb\n", "Kitchen\n", "Kitchen,yes\n").Replace(l.CSV)
	phone := must(l.NewSIPPhone())
	phone.DisplayName = "Eve" + steers
	f := folder{t, serve(t, l).Dir}
	f.says(0, "status", "state ready", "2 idle")
	f.says(0, "lines --search kitchen", "NAME 5550101 idle aaln/1@mta2.example.net Kitchen")
	f.says(0, "lines --json --limit 1", `[{"number":"5550100"`, `"state":"idle"}]`)
	f.says(0, "lines audit 5550100", "answer 200")
	f.says(0, "lines test 5550100 --seconds 1", "MS 50 ")
	f.says(0, "lines trace 5550100 --full", "NCS to "+l.Lines[0].Addr().String(), "AUEP")
	f.says(0, "lines unprovisioned", "DOMAIN")
	f.says(0, "lines reset 5550100", "is reset")
	check(t, l.AwaitIdle(ctx))

	l.Lines[1].Lift()
	check(t, l.Lines[1].Await(ctx, ncs.DialTone))
	l.Lines[1].Line.Dial("*78")
	check(t, l.Lines[1].Await(ctx, "sl")) // stutter dial tone confirms it
	l.Lines[1].Line.HangUp()
	f.says(0, "lines show 5550101", "do not disturb yes")
	f.says(0, "lines clear 5550101")
	f.says(0, "lines show 5550101 --json", `"do_not_disturb":false`)

	check(t, lab.Connect(ctx, phone, l.Trunks[0]))
	id := must(lab.Get[[]bridge.Call](ctx, l, "/api/v1/calls"))[0].ID
	f.says(0, "__complete calls hangup "+id[:2], id)
	f.says(0, "calls pcap "+id, "wrote call-"+id+".pcap")
	f.says(0, "decode call-"+id+".pcap", "INVITE", "IAM")
	shown := f.says(0, "calls", id, "Eve") + f.says(0, "calls --json", "Eve") + f.says(0, "calls trace --full "+id, "IPBCP Request", "Eve")
	f.says(0, "calls hangup "+id)
	awaitRecords(t, l, 1)
	shown += f.says(0, "calls show "+id, "operator, with cause 16") + f.says(0, "records --via london", id) +
		f.says(0, "records export", "id,from,", id) + f.says(0, "records export --format jsonl", `{"id":"`+id)
	if strings.ContainsAny(shown, "\u009b\u202e") {
		t.Errorf("a caller can steer the terminal: %q", shown)
	}
	f.says(0, "records --answered=false --json", "[]")

	f.says(0, "trunks block paris 1-30")
	f.says(0, "trunks unblock paris 30")
	f.says(0, "trunks circuits paris", "1 29 blocked")
	f.says(0, "trunks", "paris yes 1-1000 0 29")
	f.says(0, "trunks links", "london yes")
	f.says(0, "trunks gateways --json", "[]")
	f.says(0, "drain")
	f.says(0, "status", "state draining")
	f.says(0, "resume")
	f.says(0, "reload", "2 lines (0 added, 0 removed)")
	await(t, "the log to say who asked", func() bool { return strings.Contains(l.Log(), `client="tandem (`) })

	f.says(1, "lines show 5550199", "not found")
	f.says(1, "lines -c absent.toml", "absent.toml")
	for _, wrong := range []string{"lnes", "lines 5550100", "lines show", "lines --colour", "lines --state dead", "trunks block paris x", "sim phone", "sim mta --dialect x", "sim exchange --ipbcp 3", "import freeswitch", "records --limit -1"} {
		f.says(2, wrong)
	}
	f.write("tandem.toml", l.Settings+"[[trunk]\n")
	f.says(0, "status", "state ready")
	f.says(1, "reload", "tandem.toml:")
	await(t, "the gateway's own refusal", func() bool { return strings.Contains(l.Log(), "the new settings are refused") })
	l.Stop(syscall.SIGTERM)
	f.says(3, "lines", "no running tandem")
}

func TestTheMadeTokenOutlivesARestart(t *testing.T) {
	t.Parallel()
	l := serve(t, newLab(t))
	token := madeToken(l)
	l.Stop(syscall.SIGTERM)
	check(t, l.Start(t.Context(), binary))
	if _, status, _, body := askAdmin(t, l, token, "POST /api/v1/drain"); status != http.StatusNoContent {
		t.Errorf("got %d %s", status, body)
	}
}

func TestWithNoTokenAndNoStateNothingCanBeChanged(t *testing.T) {
	t.Parallel()
	l := newLab(t)
	l.Settings = strings.Replace(l.Settings, `state = "state"`, "", 1)
	f := folder{t, serve(t, l).Dir}
	f.says(1, "drain", "add token =", `state = "state"`)
	if _, status, _, _ := askAdmin(t, l, " ", "POST /api/v1/drain"); status != http.StatusForbidden {
		t.Errorf("an empty token got %d", status)
	}
	f.says(0, "status", "state ready")
}

func TestOffLoopbackWithTLS(t *testing.T) {
	t.Parallel()
	l := newLab(t)
	f, client := folder{t, l.Dir}, http.Client{Transport: &http.Transport{TLSClientConfig: certify(t, l)}}
	l.Settings = strings.Replace(l.Settings, l.Admin.String(), fmt.Sprint(":", l.Admin.Port()), 1)
	f.says(1, "serve -c "+must(l.Write()), "needs a token")

	f.write("admin.token", rand.Text())
	l.Set("[admin]", `token = { file = "admin.token" }`, `certificate = "cert.pem"`, `key = "key.pem"`)
	start(t, l.Dir, binary, "serve", "-c", must(l.Write()))
	status := func(path string) int {
		res, err := client.Get("https://" + l.Admin.String() + path)
		if err != nil {
			return 0
		}
		defer res.Body.Close()
		return res.StatusCode
	}
	await(t, "/healthz", func() bool { return status("/healthz") == http.StatusOK })
	for _, path := range []string{"/metrics", "/api/v1/lines", "/api/v1/trace", "/debug/pprof/"} {
		if got := status(path); got != http.StatusUnauthorized {
			t.Errorf("%s with no token gave %d", path, got)
		}
	}
	f.says(0, "lines", "Kitchen")
	certify(t, l) // a renewal
	f.says(0, "drain")

	other := newLab(t)
	certify(t, other)
	f.write("other.toml", strings.ReplaceAll(l.Settings, `"cert.pem"`, fmt.Sprintf("%q", filepath.Join(other.Dir, "cert.pem"))))
	f.says(1, "resume -c other.toml", "certificate is not the one")
	f.write("admin.token", "not-the-token-at-all")
	f.says(1, "resume", "another token")
}
