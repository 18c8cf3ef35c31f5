// Package lack ends a test that needs something which the machine does not have.
package lack

import (
	"net"
	"os"
	"testing"
)

// Skip skips the test, or fails it under CI=true, where every test must run.
func Skip(t *testing.T, why string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(why)
	}
	t.Skip(why)
}

// SkipWithoutIPv6 is [Skip] on a machine that cannot bind ::1.
func SkipWithoutIPv6(t *testing.T) {
	t.Helper()
	probe, err := net.ListenPacket("udp", "[::1]:0")
	if err != nil {
		Skip(t, "it needs IPv6 on loopback: "+err.Error())
	}
	_ = probe.Close()
}
