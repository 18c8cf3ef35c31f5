package trace

import "testing"

func TestSlowReaderIsCutOff(t *testing.T) {
	var tap Tap
	records, _ := tap.Read()
	for range backlog + 1 {
		tap.Report(Record{})
	}
	n := 0
	for range records {
		n++
	}
	if n != backlog || tap.On() {
		t.Errorf("read %d records with the tap on=%v, want %d and off", n, tap.On(), backlog)
	}
}
