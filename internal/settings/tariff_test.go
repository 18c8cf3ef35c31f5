package settings

import (
	"testing"
	"time"
)

// A change that lay in the past would have the line's timer fire without a pause.
func TestRateChangesLieAheadWhenTheClocksChange(t *testing.T) {
	zone, err := time.LoadLocation("America/New_York")
	if err != nil {
		t.Fatal(err)
	}
	tariff := Tariff{rates: []rate{{90, time.Second}, {150, time.Minute}}} // 01:30 comes twice, and 02:30 not at all
	for _, night := range []time.Time{time.Date(2026, 3, 8, 0, 0, 0, 0, zone), time.Date(2026, 11, 1, 0, 0, 0, 0, zone)} {
		for at := night; at.Sub(night) < 5*time.Hour; at = at.Add(time.Minute) {
			if _, until := tariff.Rate(at); !until.After(at) {
				t.Fatalf("at %v the next change is at %v", at, until)
			}
		}
	}
}
