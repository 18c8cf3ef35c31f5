package sipgohost

import (
	"bytes"
	"hash/maphash"
	"net"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/tandemgw/tandem/internal/netaddr"
)

// shedTag is on the 503s that no transaction remembers, and so on their ACKs.
const shedTag = ";tag=" + tagPrefix + "-overloaded"

// Shed wraps the server's UDP socket. Under overload it refuses INVITEs for the gateway's
// numbers as they are read, with no parsing and no transaction (RFC 3261 8.2.7). Without
// it they are refused all the same, but at a cost that leaves less for other calls.
//
//	server.ServeUDP(host.Shed(conn))
func (h *Host) Shed(conn net.PacketConn) net.PacketConn {
	return &shedder{PacketConn: conn, host: h, seed: maphash.MakeSeed()}
}

// A shedder has one reader.
type shedder struct {
	net.PacketConn
	host *Host
	seed maphash.Seed
	// The INVITEs of the last 32 to 64 seconds that were let in. A repeat of one must reach its transaction.
	recent, older map[uint64]struct{}
	rotated       time.Time
	response      []byte
}

func (s *shedder) ReadFrom(p []byte) (int, net.Addr, error) {
	for {
		n, from, err := s.PacketConn.ReadFrom(p)
		if err != nil || s.passes(p[:n], from) {
			return n, from, err
		}
	}
}

// passes is true of all that it does not fully understand.
func (s *shedder) passes(message []byte, from net.Addr) bool {
	if bytes.HasPrefix(message, []byte("ACK ")) {
		return !bytes.Contains(message, []byte(shedTag))
	}
	h := s.host
	target, isInvite := bytes.CutPrefix(message, []byte("INVITE sip:"))
	if !isInvite || h.opts.Route != nil {
		return true
	}
	number := string(target[:max(bytes.IndexAny(target, "@;% "), 0)])
	if !h.gateway.Owns(number) || !h.Allows(netaddr.Of(from).Addr()) || !s.draftRefusal(message) {
		return true
	}
	if time.Since(s.rotated) > sip.Timer_B {
		s.recent, s.older, s.rotated = map[uint64]struct{}{}, s.recent, time.Now()
	}
	key := maphash.Bytes(s.seed, s.response)
	_, repeated := s.recent[key]
	if _, ok := s.older[key]; ok || repeated {
		return true
	}
	if h.admits(number, true) {
		s.recent[key] = struct{}{}
		return true
	}
	_, _ = s.WriteTo(s.response, from)
	return false
}

// draftRefusal reports false unless the INVITE starts a new call, and has each header on one line.
func (s *shedder) draftRefusal(message []byte) bool {
	head, _, _ := bytes.Cut(message, []byte("\r\n\r\n"))
	out, copied := s.response[:0], 0
	out = append(out, "SIP/2.0 503 Service Unavailable\r\n"...)
	for line := range bytes.SplitSeq(head, []byte("\r\n")) {
		name, _, _ := bytes.Cut(line, []byte(":"))
		is := func(long, compact string) bool {
			return bytes.EqualFold(name, []byte(long)) || bytes.EqualFold(name, []byte(compact))
		}
		switch {
		case len(line) == 0 || line[0] <= ' ' || is("Replaces", "Replaces"):
			return false
		case is("To", "t"):
			if bytes.Contains(bytes.ToLower(line), []byte("tag")) {
				return false
			}
			out = append(out, line...)
			out, copied = append(out, shedTag+"\r\n"...), copied+1
		case is("Via", "v") || is("From", "f") || is("Call-ID", "i") || is("CSeq", "CSeq"):
			out = append(out, line...)
			out, copied = append(out, "\r\n"...), copied+1
		}
	}
	out = append(out, "Retry-After: "+retryAfter+"\r\nReason: Q.850;cause=42\r\nContent-Length: 0\r\n\r\n"...)
	s.response = out
	return copied >= 5
}
