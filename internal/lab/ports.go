package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"

	"github.com/tandemgw/tandem/internal/handset"
)

// All of these ports lie below the range from which the kernel picks, so no other socket takes one by chance.
const (
	// A block is four ports, since SIPp binds the one two above that which it is given, and baresip the next.
	firstBlock, blockSize, blocks = 20000, 4, 2500
	firstRange, rangeSize, ranges = 30000, 40, 67
)

var blocksTaken, rangesTaken atomic.Uint32

// FreePort returns an even port on loopback that is free for UDP and TCP, as are the three above it.
// Blocks are given out in turn, so that one is not given again before its owner has bound it.
func FreePort() netip.AddrPort {
next:
	for {
		block := (blocksTaken.Add(1) + uint32(os.Getpid())*617) % blocks
		first := uint16(firstBlock + blockSize*block)
		for i := range uint16(blockSize) {
			if inUse(netip.AddrPortFrom(Loopback, first+i)) {
				continue next
			}
		}
		return netip.AddrPortFrom(Loopback, first)
	}
}

// inUse leaves any other fault for whoever binds the port to report.
func inUse(addr netip.AddrPort) bool {
	conn, udpErr := handset.ListenUDP(addr)
	if udpErr == nil {
		_ = conn.Close()
	}
	l, tcpErr := net.Listen("tcp", addr.String())
	if tcpErr == nil {
		_ = l.Close()
	}
	return errors.Is(errors.Join(udpErr, tcpErr), syscall.EADDRINUSE)
}

// nextPorts gives each lab's relay its own range. Every peer is at one address, so a relay
// could take a telephone that another lab has left talking for its own.
func nextPorts() string {
	start := firstRange + rangeSize*int((rangesTaken.Add(1)+uint32(os.Getpid()))%ranges)
	return fmt.Sprintf("%d-%d", start, start+rangeSize-1)
}
