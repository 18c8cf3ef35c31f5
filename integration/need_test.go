//go:build interop || soak

package integration

import (
	"os/exec"
	"testing"

	"github.com/tandemgw/tandem/internal/test/lack"
)

// need finds a peer, without which the test goes no further.
func need(t *testing.T, program, debianPackage string) string {
	t.Helper()
	for _, name := range []string{program, "/usr/sbin/" + program} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	lack.Skip(t, program+" is missing: install the Debian package "+debianPackage)
	return ""
}
