package load

import (
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/tandemgw/tandem/internal/lab"
)

// A Law is one of G.711's two, by its payload type.
type Law uint8

// The laws.
const (
	PCMU Law = 0
	PCMA Law = 8
)

// Describe returns a session description.
func Describe(audio netip.AddrPort, law Law, direction string, version int) []byte {
	return fmt.Appendf(nil, "v=0\r\no=- 1 %d IN IP4 %[2]s\r\ns=-\r\nc=IN IP4 %[2]s\r\nt=0 0\r\nm=audio %d RTP/AVP %d\r\na=ptime:20\r\na=%s\r\n",
		version, audio.Addr(), audio.Port(), law, direction)
}

// AudioOf returns the address of the first description in a message.
func AudioOf(message string) netip.AddrPort {
	word := func(after string) string {
		_, rest, _ := strings.Cut(message, after)
		return rest[:max(strings.IndexAny(rest, " \r\n"), 0)]
	}
	addr, _ := netip.ParseAddrPort(word("c=IN IP4 ") + ":" + word("m=audio "))
	return addr
}

// listen opens a socket for signalling.
func listen() (*net.UDPConn, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(lab.Loopback, 0)))
	if err == nil {
		_ = conn.SetReadBuffer(socketBuffer) // as much of it as the system allows
	}
	return conn, err
}
