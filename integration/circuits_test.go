//go:build interop

package integration

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/bctp"
	"github.com/tandemgw/tandem/internal/bicc/csf"
	"github.com/tandemgw/tandem/internal/trace"
)

// A circuits is the call control of a trunk, with what it has sent. Its timers never expire.
type circuits struct {
	*csf.Group
	sent     [][]byte
	incoming *csf.Call
}

type deaf struct{}

func (deaf) Receive(*bicc.Message) {}
func (deaf) Released(bicc.Cause)   {}

func newCircuits() *circuits {
	c := &circuits{}
	c.Group = csf.NewGroup(csf.Config{
		First: 1, Last: 12,
		Send:     func(_ bicc.CIC, m []byte) { c.sent = append(c.sent, m) },
		After:    func(time.Duration, func()) func() { return func() {} },
		Incoming: func(call *csf.Call) csf.Handler { c.incoming = call; return deaf{} },
	})
	c.SetAvailable(true)
	c.hear(1, bicc.GRA, marking().Param())
	return c
}

func (c *circuits) hear(cic bicc.CIC, t bicc.MessageType, params ...bicc.Param) {
	c.Receive(must((&bicc.Message{CIC: cic, Type: t, Params: params}).AppendBinary(nil)))
}

func (c *circuits) read(t *testing.T, fields ...string) []string {
	return dissect(t, c.sent, envelopes[trace.BICC], strings.Fields("-e "+strings.Join(fields, " -e "))...)
}

func marking(cics ...bicc.CIC) bicc.Range {
	return bicc.NewRange(1, 12, func(cic bicc.CIC) bool { return slices.Contains(cics, cic) })
}

func addressed() []bicc.Param {
	return append(bicc.SpeechCall().Params(), must(bicc.Number{Nature: bicc.National, Digits: "5550100"}.Param(bicc.CalledNumber)))
}

func TestInteropTsharkReadsSupervision(t *testing.T) {
	t.Parallel()
	c := newCircuits()
	c.Block(2, 3, bicc.HardwareFailure)
	c.Unblock(2, 3, bicc.HardwareFailure)
	c.hear(1, bicc.CGB, bicc.Maintenance.Param(), marking(4).Param())
	c.hear(1, bicc.CGU, bicc.Maintenance.Param(), marking(4).Param())
	c.hear(3, bicc.GRS, bicc.Range{Count: 5}.Param())
	c.hear(99, bicc.ANM)
	c.hear(5, bicc.ANM)
	c.hear(6, 0xee)
	c.hear(7, bicc.IAM, addressed()...)
	c.incoming.Answer()
	check(t, c.incoming.Send(bicc.CPG, bicc.Hold(true)...))
	check(t, c.incoming.Send(bicc.SUS, bicc.Suspension(true)))
	check(t, c.incoming.Send(bicc.RES, bicc.Suspension(false)))
	check(t, must(c.Dial(addressed(), deaf{})).Send(bicc.COT, bicc.Continuity()))

	got := c.read(t, "bicc.cic", "isup.message_type", "isup.range_indicator", "isup.cgs_message_type", "isup.cause_indicator",
		"isup.notification_indicator", "isup.suspend_resume_indicator", "isup.continuity_indicator")
	want := []string{
		"1|23|12|||||", "1|24|12|1||||", "1|25|12|1||||", "1|26|12|0||||", "1|27|12|0||||", "3|41|5|||||",
		"99|46||||||", "5|18||||||", "6|47|||97|||",
		"7|7||||||", "7|44||||121||", "7|13|||||1|", "7|14|||||0|", "1|1||||||", "1|5||||||1",
	}
	if !slices.Equal(got, want) {
		t.Errorf("tshark read\n%q, want\n%q", got, want)
	}
	for _, fault := range faults(t, trace.BICC, c.sent) {
		t.Error("tshark: ", fault)
	}
}

func TestInteropTsharkJoinsSegments(t *testing.T) {
	t.Parallel()
	c := newCircuits()
	c.sent = nil
	request := "v=0\r\no=- 0 0 IN IP4 192.0.2.1\r\ns=" + strings.Repeat("-", 500) +
		"\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\na=ipbcp:1 Request\r\nm=audio 4002 RTP/AVP 8\r\n"
	must(c.Dial(append(addressed(), bicc.IPBearer(bicc.ConnectForward, bicc.Tunnelled(bctp.Wrap([]byte(request)))).Param()), deaf{}))
	got := c.read(t, "isup.message_type", "isup.apm_segmentation_ind", "sdp.ipbcp.command", "sdp.media.port")
	if want := []string{"1|2||", "65|1||", "65|0|Request|4002"}; !slices.Equal(got, want) {
		t.Errorf("tshark read %q, want %q", got, want)
	}
}
