package ipbcp

import (
	"testing"

	"github.com/tandemgw/tandem/internal/test/growth"
)

func TestGrowth(t *testing.T)      { growth.Test(t, shapes) }
func BenchmarkGrowth(b *testing.B) { growth.Benchmark(b, shapes) }

var shapes = []growth.Shape{
	{Name: "attributes", Size: 300, Prepare: growth.Of(Parse, growth.Repeat(request, "a=b\n", ""))},
	{Name: "format parameters", Size: 100, Prepare: growth.Of(Parse, func(n int) string {
		const stream = "m=audio 1 RTP/AVP 8\na=fmtp:8 "
		return growth.Numbered("a=ipbcp:2 Request\na=group:ANAT 1 2\n"+stream, "p%d;", "\na=mid:1\nc=IN IP4 192.0.2.1\n")(n) +
			growth.Numbered(stream, "p%d;", "\na=mid:2\nc=IN IP6 2001:db8::1\n")(n)
	})},
}
