package cbc

import (
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/sdp"
)

const bearer h248.TerminationID = "t20000001"

var (
	alaw = Description{Codec: bicc.Codec{Type: bicc.G711A}}
	amr  = Description{Codec: bicc.Codec{Type: bicc.AMR2, Config: "\x95\x95\x04"}}
	peer = Description{Codec: alaw.Codec, Address: bicc.NSAP(netip.MustParseAddr("192.0.2.20")).Content, BNCID: []byte{0, 0, 0xb0, 1}}
)

// carried returns a command as the other side reads it, from each encoding.
func carried(t *testing.T, kind h248.TransactionKind, c h248.Command) (read []h248.Command) {
	t.Helper()
	m := h248.Message{Version: 2, MID: "[192.0.2.1]:2944", Transactions: []h248.Transaction{{Kind: kind, ID: 1, Actions: []h248.Action{Emergency(7, c)}}}}
	for _, encoding := range []h248.Encoding{h248.Text, h248.Compact, h248.BER} {
		wire, err := m.Append(nil, encoding)
		if err != nil {
			t.Fatalf("%s: %v", encoding, err)
		}
		got, err := h248.Parse(wire)
		if err != nil {
			t.Fatalf("%v in %q", err, wire)
		}
		read = append(read, got.Transactions[0].Actions[0].Commands[0])
	}
	return read
}

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestTerminationsCross(t *testing.T) {
	formats := []sdp.Format{
		{Type: 8, Encoding: "PCMA", Rate: 8000},
		{Type: 97, Encoding: "AMR", Rate: 8000, Params: "octet-align=1"},
		{Type: 101, Encoding: "telephone-event", Rate: 8000, Params: "0-15"},
	}
	for name, want := range map[string]Termination{
		"prepare":   Prepare(11, alaw),
		"establish": {Bearer: IP, Local: []Description{alaw}, Remote: []Description{peer}, Signals: []Signal{{Kind: EstablishBNC}}},
		"questions": {Bearer: ChooseBearer, Tunnel: ChooseTunnel, CutThrough: ChooseTiming, Stream: 2},
		"data":      {Local: []Description{{Medium: bicc.Unrestricted, USI: []byte{0x88, 0x90}}}},
		"n x 64":    {Local: []Description{{Medium: 8}}, Circuits: []h248.TerminationID{"t01", "t02"}},
		"reserve":   {Reserve: h248.On, Local: []Description{amr, alaw}, Signals: []Signal{{Kind: ModifyBNC}}, Events: &Events{ID: 1, Kinds: Modified | ModifyFailed}},
		"tunnel":    {Tunnel: TunnelInReply, Signals: []Signal{{Kind: Transport, PDU: []byte("  v=0\r\n")}}},
		"reuse":     {ReuseIdle: h248.On, EchoCancel: h248.Off, Group: []byte{1, 2}, Local: []Description{{BNCID: []byte{7}}}},
		"release":   {Mode: h248.Inactive, Signals: []Signal{{Kind: ReleaseBNC, Cause: Normal, Diagnostic: []byte{16}, Reset: true}}},
		"nb up":     {UserPlane: &UserPlane{Versions: []int{1, 2}, DeliverErroneous: h248.On, Initiates: true}},
		"silence":   {Signals: []Signal{}, Events: &Events{}},
		"sounds": {Events: &Events{ID: 2, Kinds: Completed}, Signals: []Signal{
			{Kind: PlayTone, Tone: h248.SignalRingingTone, Direction: Both, Type: h248.TimeOut, Duration: time.Second, Notify: h248.OnTimeOut, KeepActive: true},
			{Kind: Announce, Announcement: 7, Cycles: 2, Direction: Internal, Listed: true, List: 3},
			{Kind: PlayKeys, Keys: "#", Listed: true, List: 3}, {Kind: PlayKeys, Keys: "12*A", Listed: true, List: 4},
		}},
		"any key":    {Events: &Events{ID: 3, Kinds: KeyEvents}},
		"some keys":  {Events: &Events{ID: 3, Kinds: KeyUp | Key, Keys: "1#", KeysInterrupt: true}},
		"continuity": {Events: &Events{ID: 4, Kinds: Continuity | Congestion}, Signals: []Signal{{Kind: CheckContinuity}, {Kind: AnswerContinuity}}},
		"rtp": {
			Local:  []Description{{RTP: &RTP{IPv6: true, ChoosePort: true, Formats: formats, Ptime: 20}}, {RTP: &RTP{ChoosePort: true}}},
			Remote: []Description{{RTP: &RTP{Addr: netip.MustParseAddr("192.0.2.7"), Port: 4000, RTCPPort: 4100, Formats: formats}}},
		},
		"fax": {Local: []Description{{RTP: &RTP{ChoosePort: true, Fax: true}}}},
	} {
		t.Run(name, func(t *testing.T) {
			want.ID = bearer
			for _, c := range carried(t, h248.Request, want.Command(h248.Modify)) {
				got, err := Read(c)
				same(t, err, nil)
				same(t, got, want)
			}
		})
	}
}

func TestStatisticsCross(t *testing.T) {
	want := &Statistics{Duration: time.Minute, Sent: 3000, Received: 2993, Lost: 7, Jitter: 3 * time.Millisecond, Delay: 40 * time.Millisecond}
	for _, c := range carried(t, h248.Reply, Termination{ID: bearer, Statistics: want}.Command(h248.Subtract)) {
		got, _ := Read(c)
		same(t, got.Statistics, want)
	}
}

func TestNotificationsCross(t *testing.T) {
	want := Notification{Termination: bearer, ID: 9, Events: []Event{
		{Kind: Established}, {Kind: Modified}, {Kind: CutThrough}, {Kind: ModifyFailed}, {Kind: Tunnelled, PDU: []byte("  v=0\r\n")},
		{Kind: Released, Cause: Unsupported, Diagnostic: []byte{65}},
		{Kind: Completed, Signal: h248.SignalBusyTone, End: h248.OnNewSignals, Listed: true, List: 2},
		{Kind: KeyDown, Key: '*'}, {Kind: KeyUp, Key: '5', Duration: 90 * time.Millisecond}, {Kind: Key, Key: 'D'},
		{Kind: Continuity, Passed: true}, {Kind: Continuity}, {Kind: Congestion, Reduction: 40}, {Kind: Congestion},
	}}
	for _, c := range carried(t, h248.Request, want.Command()) {
		same(t, ReadNotification(c), want)
	}
}

func TestServicesCross(t *testing.T) {
	for p, usual := range procedures {
		want := Service{Procedure: p, Termination: h248.Root, Reason: usual.Reason, Delay: time.Minute, Version: 2, Time: "20240115T09300000", Controller: "[192.0.2.2]:2944"}
		for _, c := range carried(t, h248.Request, want.Command()) {
			same(t, ReadService(c), want)
		}
	}
}

func TestReadDeclines(t *testing.T) {
	local := func(lines ...string) h248.Command {
		return h248.Command{Media: &h248.Media{Streams: []h248.Stream{{Local: []h248.Group{{SDP: lines}}}}}}
	}
	property := func(ps ...h248.Parameter) h248.Command {
		return h248.Command{Media: &h248.Media{Streams: []h248.Stream{{Properties: ps}}}}
	}
	signal := func(name h248.Name) h248.Command {
		return h248.Command{Signals: &h248.Signals{Signals: []h248.Signal{{Name: name}}}}
	}
	for i, test := range []struct {
		h248.Command
		want h248.Code
	}{
		{local("m=audio - - -", "a=vsel:EVS - -"), h248.CodeUnsupportedMedia},
		{local("m=audio - - -", "a=eecid:xyz"), h248.CodeSDPSyntax},
		{local("m=audio - - -", "a=eecid:0102030405"), h248.CodeUnknownValue},
		{local("c=IN IP4 $", "m=video $ RTP/AVP 31"), h248.CodeUnsupportedMedia},
		{local("c=IN IP4 $", "m=audio $ RTP/SAVP 0"), h248.CodeUnsupportedMedia},
		{local("c=IN IP4 example.net", "m=audio 4000 RTP/AVP 0"), h248.CodeSDPSyntax},
		{local("c=IN IP4 $", "m=audio 70000 RTP/AVP 0"), h248.CodeSDPSyntax},
		{property(h248.Set("nosuch/p", "1")), h248.CodeUnknownPackage},
		{property(h248.Set(h248.TunnelOption, "7")), h248.CodeUnknownValue},
		{property(h248.Set(h248.Gain, "3")), h248.CodeUnknownProperty},
		{property(h248.Set(h248.TunnelOption, "1"), h248.Set(h248.TunnelOption, "2")), h248.CodeRepeatedProperty},
		{signal(h248.SignalTunnel), h248.CodeMissingParameter},
		{signal("GB/nosuch"), h248.CodeNoSuchSignal},
		{signal(h248.SignalVariableAnnouncement), h248.CodeCannotAnnounce},
		{h248.Command{Events: &h248.Events{Events: []h248.Event{{Name: h248.EventDigitMap}}}}, h248.CodeCannotDetect},
		{h248.Command{Modem: &h248.Modem{}}, h248.CodeUnknownDescriptor},
	} {
		if _, err := Read(test.Command); err == nil || err.Code != test.want {
			t.Errorf("case %d: got %v, want %d", i, err, test.want)
		}
	}
}
