// Package integration tests the built binary as a whole.
//
// The tests with no build tag need only Go. Those tagged interop need the peers
// in packages.txt, and those tagged soak take minutes.
package integration
