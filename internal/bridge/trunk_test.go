package bridge_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/bicc/m3ua"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/test/rig"
	"github.com/tandemgw/tandem/ncs"
)

// A rawTrunk is an exchange that sends the bytes it is told to.
type rawTrunk struct {
	*rig.Rig
	link     *rawLink
	received chan *bicc.Message
}

type rawLink struct {
	*m3ua.Link
	cic bicc.CIC
}

func (x rawTrunk) listen() {
	x.link.Link = m3ua.Start(m3ua.Config{
		Listener: rig.Must(x.Net.Listen(rig.RawTrunkAddr)), Allow: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")},
		Logger: slog.New(slog.DiscardHandler), Active: func(bool) {},
		Receive: func(d m3ua.Data) { x.received <- rig.Must(bicc.Parse(d.Payload)) },
	})
	rig.Pass(3 * time.Second)
}

// outage takes the association away for as long as meanwhile runs.
func (x rawTrunk) outage(meanwhile func()) {
	x.link.Close()
	rig.Pass(0)
	meanwhile()
	x.listen()
}

func withRawTrunk(t *testing.T, opts rig.Options, body func(rawTrunk)) {
	t.Helper()
	rig.Run(t, opts, func(r *rig.Rig) {
		x := rawTrunk{Rig: r, link: &rawLink{cic: 258}, received: make(chan *bicc.Message, 4096)}
		x.listen()
		defer func() { x.link.Close() }()
		x.want(bicc.GRS)
		x.say(bicc.GRA, bicc.Range{Count: 2, Status: []byte{0}}.Param())
		body(x)
	})
}

// vector returns one of the messages of a call on CIC 258, with each old text replaced by the new one after it.
func vector(name string, edits ...string) []byte {
	text := rig.Must(os.ReadFile("../../bicc/testdata/" + name + ".hex"))
	data := rig.Must(hex.DecodeString(regexp.MustCompile(`#.*|\s`).ReplaceAllString(string(text), "")))
	edits = append(edits, "192.0.2.10", "127.0.2.10", "198.51.100.20", "127.51.100.20") // the relay really sends there
	return []byte(strings.NewReplacer(edits...).Replace(string(data)))
}

func (x rawTrunk) send(messages ...[]byte) {
	for _, m := range messages {
		if err := x.link.Send(m3ua.Data{OPC: 202, DPC: 100, Service: m3ua.ServiceBICC, Payload: m}); err != nil {
			x.Fatal(err)
		}
	}
	rig.Pass(0)
}

// say sends a message on the CIC of the last IAM, which at first is 258.
func (x rawTrunk) say(t bicc.MessageType, params ...bicc.Param) {
	x.send(rig.Must((&bicc.Message{CIC: x.link.cic, Type: t, Params: params}).Segment(1))...)
}

// want returns the next message, which must be of that type and hold those bytes.
func (x rawTrunk) want(t bicc.MessageType, texts ...string) *bicc.Message {
	x.Helper()
	select {
	case m := <-x.received:
		wire := rig.Must(m.AppendBinary(nil))
		for _, text := range append(texts, "") {
			if m.Type != t || !bytes.Contains(wire, []byte(text)) {
				x.Fatalf("got %s %q, want %s with %q", m.Type, wire, t, text)
			}
		}
		if t == bicc.IAM {
			x.link.cic = m.CIC
		}
		return m
	case <-time.After(time.Minute):
		x.Fatalf("no %s came", t)
		return nil
	}
}

func (x rawTrunk) released(cause byte) {
	x.Helper()
	rel := x.want(bicc.REL, string([]byte{2, 0x8a, 0x80 | cause}))
	x.send(rig.Must((&bicc.Message{CIC: rel.CIC, Type: bicc.RLC}).AppendBinary(nil)))
}

func mediaPort(sdp string) string {
	return regexp.MustCompile(`m=audio (\d+)`).FindStringSubmatch(sdp)[1]
}

func TestSIPCallsATrunk(t *testing.T) {
	withRawTrunk(t, rig.Options{}, func(x rawTrunk) {
		d := x.Proxy.Call("+4930123456", rig.SDP("18 8 0"), "Max-Forwards: 21")
		iam := x.want(bicc.IAM, "\x20\x20v=0", "c=IN IP4 127.0.0.1\r\n", "a=ipbcp:1 Request\r\n", " RTP/AVP 8\r\n", "\x3d\x01\x0a")
		called, calling := rig.Must(bicc.ParseNumber(iam.Get(bicc.CalledNumber))), rig.Must(bicc.ParseNumber(iam.Get(bicc.CallingNumber)))
		if called != (bicc.Number{Nature: bicc.International, Digits: "4930123456"}) || calling.Digits != "2025550177" {
			x.Errorf("%+v calls %+v", calling, called)
		}
		x.send(vector("ff-5-acm")) // ahead of the bearer
		x.Proxy.Never("18", time.Second)
		x.send(vector("ff-2-apm-accepted"))
		x.want(bicc.APM, string(vector("ff-3-apm-connected")))
		early := d.Want("180").Has("c=IN IP4 127.0.0.1\r\n", " RTP/AVP 8\r\n")
		if mediaPort(early.Body) == mediaPort(string(iam.Get(bicc.ApplicationTransport))) {
			x.Error("both legs were given one port")
		}
		x.send(vector("ff-6-anm"))
		d.Want("200").Has(early.Body)
		d.Send("ACK", "").Bye()
		x.released(16)
	})
}

func TestAForwardedCallKeepsItsCategory(t *testing.T) {
	for _, category := range []bicc.Category{bicc.Ordinary, bicc.Priority} {
		withRawTrunk(t, subscribe("number=12025550143", "forward_always=4930123456"), func(x rawTrunk) {
			x.send(vector("ff-1-iam", "\x48\x00\x0a", "\x48\x00"+string(rune(category))))
			x.want(bicc.APM)
			x.send(vector("ff-4-cot"))
			if got := x.want(bicc.IAM).Indicators().Category; got != category {
				x.Errorf("category %d has become %d", category, got)
			}
			x.send(vector("ff-7-rel"))
			x.want(bicc.RLC)
			x.released(16)
		})
	}
}

func TestATrunkCallsSIP(t *testing.T) {
	withRawTrunk(t, rig.Options{}, func(x rawTrunk) {
		x.send(vector("ff-1-iam"))
		x.want(bicc.APM, "\x01\x82\x83\x03", "c=IN IP4 127.0.0.1\r\n", "a=ipbcp:1 Accepted\r\n", " RTP/AVP 8\r\n")
		x.Proxy.Never("INVITE", 5*time.Second)
		x.send(vector("ff-4-cot"))
		d := x.Proxy.Called("INVITE")
		d.Request.Has("INVITE sip:+12025550143@127.0.0.2:5080;user=phone ", "From: <sip:2025550177@", "Max-Forwards: 39", " RTP/AVP 8 0 101\r\n")
		d.Respond(100, "")
		if x.want(bicc.ACM).Progress() != (bicc.Progress{}) {
			x.Error("the early ACM claims too much")
		}
		d.Respond(180, rig.SDP("0"))
		if x.want(bicc.CPG).Progress() != (bicc.Progress{Alerting: true, InBand: true}) {
			x.Error("the CPG does not say that it rings in band")
		}
		d.Respond(200, rig.SDP("0"))
		x.want(bicc.ANM)
		x.send(vector("ff-7-rel"))
		x.want(bicc.RLC)
		d.OK("BYE")
	})
}

func TestBearerFailures(t *testing.T) {
	for name, tc := range map[string]struct {
		reply  []byte
		cause  byte
		status string
	}{
		"Rejected":         {vector("ff-2-apm-accepted", "Accepted", "Rejected"), 65, "488"},
		"Confused":         {vector("ff-2-apm-accepted", "Accepted", "Confused"), 47, "503"},
		"another codec":    {vector("ff-2-apm-accepted", "AVP 8", "AVP 0"), 47, "503"},
		"T1":               {vector("ff-5-acm"), 47, "503"},
		"BCTP error":       {vector("ff-2-apm-accepted", "\x20\x20v", "\x60\x20v"), 127, "500"},
		"overrun elements": {vector("ff-2-apm-accepted", "\x08\x03\x81", "\x08\x7f\x81"), 47, "503"},
	} {
		t.Run(name, func(t *testing.T) {
			withRawTrunk(t, rig.Options{RawTrunk: `, codecs = "PCMA"`}, func(x rawTrunk) {
				d := x.Proxy.Call("4930123456", rig.SDP("8"))
				x.want(bicc.IAM)
				x.send(tc.reply)
				x.released(tc.cause)
				d.Want(tc.status)
			})
		})
	}
}

func TestBadMessagesCostOnlyTheirOwnCall(t *testing.T) {
	withRawTrunk(t, rig.Options{}, func(x rawTrunk) {
		bystander := x.Answered()
		iam := vector("ff-1-iam")
		x.send(nil, iam[:20], vector("df-1-iam"))
		x.want(bicc.UCIC)
		_ = x.link.Send(m3ua.Data{OPC: 999, DPC: 100, Service: m3ua.ServiceBICC, Payload: iam})
		rig.Equal(x.Rig, "dropped", func() uint64 { return x.Bridge().Status().TrunkDropped }, 4)

		x.send(vector("ff-1-iam", "AVP 8", "AVP 4"))
		x.want(bicc.APM, "a=ipbcp:1 Rejected")
		x.released(65)
		x.send(vector("ff-1-iam", "\x20\x20v", "\x21\x20v"))
		x.want(bicc.APM, "\x08\x83\x83\x60\x20")
		x.released(127)
		x.send(vector("df-1-iam", "\x71\x11\x01\x00", "\x02\x01\x00\x00", "\x01\x82\x83\x02", "\x01\x82\x83\x07")) // an idle bearer
		x.released(79)
		x.send(vector("df-1-iam", "\x71\x11\x01\x00", "\x02\x01\x00\x00", "\x07\x82\x83\x04", "\x07\x82\x83\x02")) // AAL2
		x.released(65)
		x.send(vector("ff-1-iam", "\x0a\x03\x02\x0a", "\x0a\x02\x02\x0a")) // 64 kbit/s data
		x.released(65)
		x.send(iam) // and no COT
		x.want(bicc.APM)
		x.released(41)
		bystander.Bye()
	})
}

func TestTrunkThatIsFullOrDown(t *testing.T) {
	withRawTrunk(t, rig.Options{}, func(x rawTrunk) {
		first, second := x.Proxy.Call("491", rig.SDP("8")), x.Proxy.Call("492", rig.SDP("8"))
		x.Proxy.Call("493", rig.SDP("8")).Want("503").Has("cause=34")
		x.Proxy.Call("49*1", rig.SDP("8")).Want("484")
		x.Proxy.Call("494", rig.SDP("8"), "Max-Forwards: 2").Want("483")
		x.want(bicc.IAM)
		x.want(bicc.IAM)
		x.send(vector("ff-7-rel"), vector("ff-7-rel", "\x02\x01\x00\x00", "\x03\x01\x00\x00"))
		first.Want("480")
		second.Want("480")
		x.link.Close()
		rig.Pass(time.Second)
		x.Proxy.Call("495", rig.SDP("8")).Want("503").Has("cause=38")
	})
}

func TestCausesMapBothWays(t *testing.T) {
	run(t, func(r *rig.Rig) {
		for cause, status := range map[bicc.CauseValue]string{1: "404", 17: "486", 18: "408", 21: "403", 22: "410", 27: "502", 28: "484", 34: "503", 102: "504", 111: "500"} {
			d := r.Proxy.Call(rig.London, rig.SDP("0"))
			r.Incoming(0).Release(cause)
			d.Want(status).Has(fmt.Sprintf("Reason: Q.850;cause=%d\r\n", cause))
		}
		for _, tc := range []struct {
			status int
			header string
			want   bicc.CauseValue
		}{
			{404, "X: y", 1}, {486, "X: y", 17}, {480, "X: y", 18}, {484, "X: y", 28}, {603, "X: y", 21}, {599, "X: y", 31},
			{488, `Warning: 305 x "codec"`, 65}, {503, `Reason: SIP;cause=503, Q.850 ; cause=34;text="a,b"`, 34},
		} {
			call := rig.Must(r.Exchanges[0].Dial(rig.London, "2025550177"))
			r.Proxy.Called("INVITE").Respond(tc.status, "", tc.header)
			rig.Equal(r, fmt.Sprint("the cause for ", tc.status), func() bicc.CauseValue { return call.Status().Cause }, tc.want)
		}
	})
}

func TestRouting(t *testing.T) {
	lines := "number,endpoint,address,route\n5550100,aaln/1@mta1.example.net,127.0.0.3,\n4400,aaln/2@mta1.example.net,127.0.0.3,host\n"
	rig.Run(t, rig.Options{Lines: lines}, func(r *rig.Rig) {
		phone := r.Pickup(1, "4400") // a line's own number comes before a prefix
		plays(r, r.MTA.Line(2), ncs.Ringing)
		phone.HangUp()
		plays(r, r.MTA.Line(2), "")

		r.Pickup(2, rig.Line1) // and route = host before both
		r.Proxy.Called("INVITE").Respond(403, "")

		rig.Must(r.Exchanges[0].Dial("1", rig.London)) // never back down the same trunk
		r.Proxy.Called("INVITE").Respond(404, "")

		call := rig.Must(r.Exchanges[0].Dial(rig.London, rig.Paris))
		far := r.Incoming(1)
		far.Answer()
		rig.Equal(r, "the far end", far.Status, exchange.Status{
			From: rig.London, To: rig.Paris, Codec: media.PCMA, IPBCP: 1, Remote: far.Status().Remote, Answered: true,
		})
		call.Release(16)
	})
}

func TestNumberFormat(t *testing.T) {
	for format, from := range map[string]string{"national": "\x03\x13\x02\x52\x55\x10\x00", "international": "\x84\x13\x21\x20\x55\x05\x01\x00"} {
		opts := rig.Options{Settings: "[dialplan]\ncountry = \"1\"\narea = \"202\"\n", RawTrunk: fmt.Sprintf(", number_format = %q", format)}
		withRawTrunk(t, opts, func(x rawTrunk) {
			phone := x.Pickup(1, "0114930123456")
			x.want(bicc.IAM, from)
			phone.HangUp()
			x.released(16)
		})
	}
}

func TestOnlyAnEmergencyCallTakesAReservedCIC(t *testing.T) {
	opts := rig.Options{London: ", emergency_reserve = 999", Settings: "[emergency]\nroutes = [\"london\"]\n"}
	rig.Run(t, opts, func(r *rig.Rig) {
		d, _ := toLondon(r, "0")
		r.Proxy.Call(rig.London, rig.SDP("0")).Want("503").Has("cause=34")
		r.Pickup(1, "112")
		if to := r.Incoming(0).Status().To; to != "112" {
			r.Errorf("the exchange has a call to %s", to)
		}
		d.Bye()
	})
}

func TestDialPlan(t *testing.T) {
	const plan = "[dialplan]\ncountry = \"1\"\narea = \"202\"\ndigit_map = \"([2-9]xxxxxx|011x.#|911)\"\n"
	withRawTrunk(t, rig.Options{Settings: plan}, func(x rawTrunk) {
		phone := x.MTA.Line(1)
		for _, number := range []string{"+12025550100", "2025550100", "5550100", "tel:+1-202-555-0100", "sip:555-0100;phone-context=+1202@x;user=phone"} {
			d := x.Proxy.Call(number, rig.SDP("0"))
			plays(x.Rig, phone, ncs.Ringing)
			d.Send("CANCEL", "").Want("487")
		}
		x.Proxy.Call("4412345", rig.SDP("0")).Want("404")
		for dialled, want := range map[string]string{"4412345": "sip:+12024412345@", "911": "sip:911@"} {
			phone.Lift()
			rig.Pass(0)
			phone.Dial(dialled)
			began := time.Now()
			d := x.Proxy.Called("INVITE")
			if d.Request.Has("INVITE "+want, "<sip:+12025550100@"); time.Since(began) > 0 {
				x.Errorf("%s waited for the timer", dialled)
			}
			d.Respond(404, "")
			phone.HangUp()
		}
		x.Pickup(1, "0114930123456")
		x.want(bicc.IAM, "\x04\x90\x94\x03\x21\x43\x65", "\x03\x13\x02\x52\x55\x10\x00") // international to, national from
		phone.HangUp()
		x.released(16)
	})
}
