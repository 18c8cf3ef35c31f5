package trace

import "testing"

func TestSecretsAreMasked(t *testing.T) {
	var tap Tap
	records, stop := tap.Read()
	defer stop()
	const in = "Authorization: Digest response=\"ab12\", nc=1\r\na=X-pc-secret:base64:AA\r\na=crypto:1 S inline:KEY\r\n"
	const want = "Authorization: Digest response=\"xxxx\", nc=1\r\na=X-pc-secret:xxxxxxxxx\r\na=crypto:1 S inline:xxx\r\n"
	wire := []byte(in)
	tap.Report(Record{Data: wire})
	if got := string((<-records).Data); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if string(wire) != in {
		t.Error("the sender's bytes were changed")
	}
}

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
