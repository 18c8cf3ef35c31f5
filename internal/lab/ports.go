package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/tandemgw/tandem/internal/handset"
)

// All of these ports lie below the range from which the kernel picks, so no other socket takes one by chance.
//
// A port is often left free for a while, for a peer or a restarted plugin to bind. So that a lab in another
// process does not take it meanwhile, a TCP listener on a port beside it stands as a claim.
const (
	// A block is four ports, since SIPp binds the one two above that which it is given, and baresip the next.
	firstBlock, blockSize, blocks = 20000, 4, 1750
	firstRange, rangeSize, ranges = 27000, 40, 75
)

var (
	blocksTaken, rangesTaken atomic.Uint32
	// claims are those on the latest blocks. Each is given up when its place is next needed.
	claims [200]atomic.Pointer[net.TCPListener]
)

// FreePort returns an even port on loopback that is free for UDP and TCP, as are the two above it.
// Blocks are given out in turn, so that one is not given again before its owner has bound it.
func FreePort() netip.AddrPort {
	for {
		turn := blocksTaken.Add(1)
		first := uint16(firstBlock + blockSize*((turn+uint32(os.Getpid())*617)%blocks))
		claim, err := listenAt(first + blockSize - 1)
		if isTaken(err) {
			continue
		}
		if old := claims[turn%uint32(len(claims))].Swap(claim); old != nil {
			_ = old.Close()
		}
		if !slices.ContainsFunc([]uint16{first, first + 1, first + 2}, inUse) {
			return netip.AddrPortFrom(Loopback, first)
		}
	}
}

// claimPorts gives the lab's relay a range of its own. Every peer is at one
// address, so a relay could take a telephone that another lab has left talking for its own.
func (l *Lab) claimPorts() (err error) {
	for range ranges {
		first := uint16(firstRange + rangeSize*((rangesTaken.Add(1)+uint32(os.Getpid()))%ranges))
		var claim *net.TCPListener
		if claim, err = listenAt(first); err == nil {
			l.Ports, l.closers = fmt.Sprintf("%d-%d", first, first+rangeSize-1), append(l.closers, func() { _ = claim.Close() })
			return nil
		}
	}
	return fmt.Errorf("none of the %d ranges of ports for a relay is free: %w", ranges, err)
}

func listenAt(port uint16) (*net.TCPListener, error) {
	return net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(Loopback, port)))
}

// isTaken leaves any other fault for whoever binds the port to report.
func isTaken(err error) bool { return errors.Is(err, syscall.EADDRINUSE) }

// inUse lets no child start meanwhile: until it has run its program, it would keep the port bound.
func inUse(port uint16) bool {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	conn, udpErr := handset.ListenUDP(netip.AddrPortFrom(Loopback, port))
	if udpErr == nil {
		_ = conn.Close()
	}
	l, tcpErr := listenAt(port)
	if tcpErr == nil {
		_ = l.Close()
	}
	return isTaken(udpErr) || isTaken(tcpErr)
}
