//go:build interop

package integration

import (
	"slices"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/bicc/exchange"
	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/trace"
)

func TestInteropTsharkReadsEverySetUp(t *testing.T) {
	fields := []string{
		"isup.message_type", "isup.called", "isup.calling", "isup.cause_indicator", "bicc.bat_ase_bat_ase_action_indicator_field",
		"bat_ase.ITU_T_codec_type_subfield", "sdp.ipbcp.version", "sdp.ipbcp.command", "sdp.connection_info.address", "sdp.mime.type",
	}
	const iam, released = "1|442079460000|5550101||", "12|||16||||||"
	for c, want := range map[bearerCase][]string{
		{exchange.FastForward, 1, "IPv4", false}:    {iam + "0x02||1|Request|127.0.0.1|", "65||||0x03||1|Accepted|127.0.0.1|", released},
		{exchange.FastBackward, 2, "IPv6", false}:   {iam + "0x01||2|Request|::1|", "65||||0x08|||||", "65||||||2|Accepted|::1|"},
		{exchange.DelayedForward, 2, "IPv4", false}: {iam + "0x02|0x02,0x01||||", "65||||0x06|0x01,0x01,0x02||||", "65||||0x0b|0x02||||", "65||||0x0c|||||"},
		{exchange.DelayedBackward, 1, "IPv4", true}: {iam + "0x01|0x02,0x01||||", "65||||0x0a|0x01,0x01,0x02||||", "65||||||1|Request|127.0.0.1|VND.3GPP.IUFP"},
		{exchange.DelayedForward, 2, "both", true}:  {"65||||||2|Request|::1,127.0.0.1|VND.3GPP.IUFP,VND.3GPP.IUFP"},
	} {
		t.Run(c.setup.String()+","+c.family, func(t *testing.T) {
			t.Parallel()
			need(t, "tshark", "tshark")
			l := c.start(t)
			c.bothWays(t, l, func(_ *lab.Line, trunk *lab.Trunk) {
				if trunk.Status().Negotiated {
					check(t, trunk.Modify(media.PCMA))
					await(t, "the new codec", func() bool { return trunk.Status().Codec == media.PCMA })
				}
			})
			rows := dissect(t, sent(l, trace.M3UA), envelopes[trace.M3UA], strings.Fields("-e "+strings.Join(fields, " -e "))...)
			for _, row := range want {
				if slices.Sort(rows); !slices.Contains(rows, row) {
					t.Errorf("tshark did not read %s, but %q", row, slices.Compact(rows))
				}
			}
			if c.family != "both" { // tshark calls a first segment malformed, and then reads the whole
				judge(t, l)
			}
		})
	}
}
