package netaddr

import (
	"errors"
	"net"
	"net/netip"
	"slices"
)

const maxDatagram = 1<<16 - 1

// ReadDatagrams hands deliver its own copy of each datagram, until conn is closed.
func ReadDatagrams(conn net.PacketConn, deliver func(from netip.AddrPort, datagram []byte)) {
	buf := make([]byte, maxDatagram)
	for {
		n, from, err := conn.ReadFrom(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil { // any other error concerns one datagram
			deliver(Of(from), slices.Clone(buf[:n]))
		}
	}
}
