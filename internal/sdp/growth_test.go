package sdp

import (
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/test/growth"
)

func TestGrowth(t *testing.T)      { growth.Test(t, shapes) }
func BenchmarkGrowth(b *testing.B) { growth.Benchmark(b, shapes) }

var shapes = []growth.Shape{
	{Name: "attributes", Size: 300, Prepare: growth.Of(rewrite, growth.Repeat("m=audio 1 RTP/AVP 0\n", "a=b\n", ""))},
	{Name: "streams times session attributes", Size: 1, Prepare: growth.Of(rewrite, func(n int) string {
		return strings.Repeat("a=b:c\n", 200*n) + strings.Repeat("m=audio 1 RTP/AVP 0\n", n)
	})},
	{Name: "formats times rtpmaps", Size: 12, Prepare: growth.Of(rewrite, func(n int) string {
		return growth.Numbered("m=audio 1 RTP/AVP", " %d", "\n")(n) + strings.Repeat(growth.Numbered("", "a=rtpmap:%d a/1\n", "")(n), 6)
	})},
	{Name: "one format repeated, times its fmtp", Size: 12, Prepare: growth.Of(rewrite, func(n int) string {
		return "m=audio 1 RTP/AVP" + strings.Repeat(" 97", n) + "\na=fmtp:97 " + strings.Repeat("a", 100*n)
	})},
}

func rewrite(text []byte) ([]byte, error) {
	s, err := Parse(text)
	if err != nil {
		return nil, err
	}
	return s.Marshal(), nil
}
