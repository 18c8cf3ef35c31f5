package decode

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	ngMagic   = "\x0a\x0d\x0d\x0a"
	gzipMagic = "\x1f\x8b\x08"
	// maxPacket is libpcap's own limit.
	maxPacket = 1 << 18
)

func isCapture(start []byte) bool {
	magics := []string{ngMagic, gzipMagic, "\xa1\xb2\xc3\xd4", "\xd4\xc3\xb2\xa1", "\xa1\xb2\x3c\x4d", "\x4d\x3c\xb2\xa1"}
	return slices.ContainsFunc(magics, func(magic string) bool { return bytes.HasPrefix(start, []byte(magic)) })
}

// A source yields a capture's packets.
type source func() (layers.LinkType, gopacket.CaptureInfo, []byte, error)

func open(in *bufio.Reader) (source, error) {
	if start, _ := in.Peek(len(gzipMagic)); string(start) == gzipMagic {
		plain, err := gzip.NewReader(in)
		if err != nil {
			return nil, err
		}
		in = bufio.NewReader(plain)
	}
	if start, _ := in.Peek(len(ngMagic)); string(start) == ngMagic {
		r, err := pcapgo.NewNgReader(in, pcapgo.NgReaderOptions{WantMixedLinkType: true, SkipUnknownVersion: true})
		return func() (link layers.LinkType, info gopacket.CaptureInfo, data []byte, err error) {
			if data, info, err = r.ReadPacketData(); err == nil {
				link, _ = info.AncillaryData[0].(layers.LinkType)
			}
			return link, info, data, err
		}, err
	}
	r, err := pcapgo.NewReader(in)
	if err != nil {
		return nil, err
	}
	r.SetSnaplen(maxPacket)
	return func() (layers.LinkType, gopacket.CaptureInfo, []byte, error) {
		data, info, err := r.ReadPacketData()
		return r.LinkType(), info, data, err
	}, nil
}

// guarded turns a panic of pcapgo's, which trusts some of a file's numbers, into an error.
func guarded(read func() error) (err error) {
	defer func() {
		if v := recover(); v != nil {
			err = fmt.Errorf("%v", v)
		}
	}()
	return read()
}

func (d *decoder) capture(in *bufio.Reader) error {
	var next source
	if err := guarded(func() (err error) {
		next, err = open(in)
		return err
	}); err != nil {
		return fmt.Errorf("the capture's header cannot be read: %w", err)
	}
	for count, cut := 0, 0; ; count++ {
		var link layers.LinkType
		var info gopacket.CaptureInfo
		var data []byte
		err := guarded(func() (err error) {
			link, info, data, err = next()
			return err
		})
		if err == nil {
			if info.CaptureLength < info.Length {
				cut++
			}
			d.packet(link, info.Timestamp, data)
			continue
		}
		nothing := d.finish()
		switch {
		case !errors.Is(err, io.EOF) || info.CaptureLength > 0:
			return fmt.Errorf("the capture breaks off after %d packets: %w", count, err)
		case nothing != nil && cut > 0:
			return fmt.Errorf("%w; %d of them were cut short, so capture with a larger snapshot length", nothing, cut)
		}
		return nothing
	}
}

// finish explains what is left in the streams, and fails if nothing has been found at all.
func (d *decoder) finish() error {
	n := d.network
	if n != nil {
		n.assembler.FlushAll()
	}
	switch {
	case d.printed > 0:
		return nil
	case n == nil:
		return errors.New("the capture has no packets")
	case n.ip == 0:
		return fmt.Errorf("tandem finds no IP and no signalling in the %d packets, whose link type is %d", n.packets, n.link)
	}
	return fmt.Errorf("there is no SIP, NCS, BICC, M3UA or H.248 in the %d packets", n.packets)
}
