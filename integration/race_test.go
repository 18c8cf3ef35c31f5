//go:build race

package integration

// Under the race detector, the binary is built with it too.
func init() { buildFlags = []string{"-race"} }
