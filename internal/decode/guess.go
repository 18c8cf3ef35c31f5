package decode

import (
	"bytes"
	"encoding/binary"
	"regexp"

	"github.com/gopacket/gopacket/layers"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/internal/explain"
	"github.com/tandemgw/tandem/internal/trace"
)

var (
	ncsCommand = regexp.MustCompile(`(?i)^[a-z]{4}[ \t]+\d+[ \t]+\S+[ \t]+MGCP`)
	// No octet of a hex dump has three digits, and no offset fewer than four.
	ncsResponse = regexp.MustCompile(`^\d{3}[ \t]+\d{1,9}(\s|$)`)
	h248Header  = regexp.MustCompile(`(?i)^(;.*\s+)*((AU|Authentication)\s*=\s*\S+\s+)?(MEGACO|!)/\d`)
)

func guessText(data []byte) explain.Protocol {
	switch text := bytes.TrimLeft(data, " \t\r\n"); {
	case trace.StartsSIP(text):
		return explain.SIP
	case ncsCommand.Match(text) || ncsResponse.Match(text):
		return explain.NCS
	case h248Header.Match(text):
		return explain.H248
	case bytes.HasPrefix(text, []byte("v=")) && bytes.Contains(bytes.ToLower(text), []byte("ipbcp")):
		return explain.IPBCP
	}
	return ""
}

// guess returns "" for BICC, which has too few marks to be told from just any bytes.
func guess(data []byte) explain.Protocol {
	if size := m3uaSize(data); size > 0 && (size+3)/4 == (len(data)+3)/4 {
		return explain.M3UA
	}
	if h248.Detect(data) == h248.BER {
		if m, _ := h248.Parse(data); m != nil {
			return explain.H248
		}
	}
	return guessText(data)
}

func isBICC(data []byte) bool {
	m, err := bicc.Parse(data)
	return err == nil && knownType.MatchString(m.Type.String())
}

// knownType matches an abbreviation, and not the number that stands for any other type.
var knownType = regexp.MustCompile(`^[A-Z]+$`)

// m3uaSize returns the length in what could be a header (RFC 4666 3.1), or 0.
func m3uaSize(data []byte) int {
	const header, lastClass, lastType, longest = 8, 9, 6, 1 << 16
	if len(data) < header || data[0] != 1 || data[1] != 0 || data[2] > lastClass || data[3] > lastType {
		return 0
	}
	if size := binary.BigEndian.Uint32(data[4:]); size >= header && size <= longest {
		return int(size)
	}
	return 0
}

const tpktHeader = 4

// tpktSize is the same for RFC 1006.
func tpktSize(data []byte) int {
	if len(data) < tpktHeader || data[0] != 3 || data[1] != 0 || binary.BigEndian.Uint16(data[2:]) < tpktHeader {
		return 0
	}
	return int(binary.BigEndian.Uint16(data[2:]))
}

func cutTPKT(stream []byte) (message, rest []byte) {
	if size := tpktSize(stream); size > 0 && size <= len(stream) {
		return stream[tpktHeader:size], stream[size:]
	}
	return nil, stream
}

// guessLink recognises a frame by an IP header, of the right length, where its link would have one.
func guessLink(frame []byte) (layers.LinkType, bool) {
	const shortestEthernet = 60
	for _, try := range []struct {
		link   layers.LinkType
		header int
	}{
		{layers.LinkTypeRaw, 0}, {layers.LinkTypeNull, 4}, {layers.LinkTypeEthernet, 14},
		{layers.LinkTypeLinuxSLL, 16}, {layers.LinkTypeEthernet, 18}, {layers.LinkTypeLinuxSLL2, 20},
	} {
		ip, size := frame[min(try.header, len(frame)):], -1
		switch {
		case len(ip) >= 20 && ip[0] == 0x45:
			size = int(binary.BigEndian.Uint16(ip[2:]))
		case len(ip) >= 40 && ip[0]>>4 == 6:
			size = 40 + int(binary.BigEndian.Uint16(ip[4:]))
		}
		if size == len(ip) || try.link == layers.LinkTypeEthernet && len(frame) == shortestEthernet && size >= 20 && size < len(ip) {
			return try.link, true
		}
	}
	return 0, false
}
