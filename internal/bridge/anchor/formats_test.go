package anchor

import (
	"math"
	"slices"
	"testing"

	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/sdp"
)

func TestNoFormatIsCarriedAtARateThatNoCodecHas(t *testing.T) {
	got, err := Carried([]sdp.Format{
		{Type: 0, Encoding: "PCMU", Rate: 8000}, {Type: 96, Encoding: "PCMU", Rate: 1},
		{Type: 13, Encoding: "CN", Rate: 8000}, {Type: 97, Encoding: "CN", Rate: math.MaxInt}, {Type: 98, Encoding: "CN"},
	}, ulaw)
	if want := []media.Format{media.PCMU.Format(), media.ComfortNoise.Format()}; !slices.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}
