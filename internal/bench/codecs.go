//go:build linux

package main

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"github.com/tandemgw/tandem/bicc"
	"github.com/tandemgw/tandem/bicc/bctp"
	"github.com/tandemgw/tandem/bicc/h248"
	"github.com/tandemgw/tandem/bicc/ipbcp"
	"github.com/tandemgw/tandem/internal/sdp"
	"github.com/tandemgw/tandem/internal/test/load"
	"github.com/tandemgw/tandem/ncs"
)

// timing returns a trial with the microseconds of CPU that each operation takes, garbage collection included.
func timing(operations ...func() error) func() (sample, error) {
	const times = 100_000
	return func() (s sample, err error) {
		for _, operation := range operations {
			before := load.CPU(os.Getpid())
			for range times {
				if err := operation(); err != nil {
					return nil, err
				}
			}
			s = append(s, micros(load.CPU(os.Getpid())-before)/times)
		}
		return s, nil
	}
}

func readHex(path string) ([]byte, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var digits string
	for line := range strings.Lines(string(text)) {
		line, _, _ = strings.Cut(line, "#")
		digits += strings.Join(strings.Fields(line), "")
	}
	return hex.DecodeString(digits)
}

func megaco(ctx context.Context) error {
	const vector = "bicc/h248/testdata/05-establish-bnc"
	text, noText := os.ReadFile(vector + ".txt")
	ber, noBER := readHex(vector + ".hex")
	if err := errors.Join(noText, noBER); err != nil {
		return err
	}
	var ours []func() error
	for _, data := range [][]byte{text, ber} {
		var m *h248.Message
		encoding := h248.Detect(data)
		ours = append(ours,
			func() (err error) { m, err = h248.Parse(data); return err },
			func() error { _, err := m.Append(nil, encoding); return err })
	}
	m, err := alternate(timing(ours...), func() (sample, error) {
		out, err := exec.CommandContext(ctx, "escript", "internal/bench/megaco.escript", hex.EncodeToString(text), hex.EncodeToString(ber)).CombinedOutput()
		s := make(sample, 4)
		if _, bad := fmt.Sscan(string(out), &s[0], &s[1], &s[2], &s[3]); bad != nil {
			return nil, fmt.Errorf("escript: %w: %s", errors.Join(err, bad), out)
		}
		return s, nil
	})
	if err != nil {
		return err
	}
	for i, what := range []string{"text, decoding", "text, encoding", "BER, decoding", "BER, encoding"} {
		compare("H.248 "+what, " µs", m[0][i], "Erlang megaco", m[1][i], atMost(0.5))
	}
	return nil
}

const crcx = "CRCX 1204 aaln/1@mta1.example.net MGCP 1.0 NCS 1.0\r\nC: A3C47F21456789F0\r\nL: p:20, a:PCMU, e:on, s:off\r\nM: recvonly\r\n" +
	"N: ca@[192.0.2.1]:2727\r\nX: 1F\r\nR: hd(N)\r\nS: rg, ci(12/24/09/30,2025550199,\"Front desk\")\r\n\r\n" +
	"v=0\r\no=- 25678 753849 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\nm=audio 20000 RTP/AVP 0 101\r\n" +
	"a=rtpmap:101 telephone-event/8000\r\na=mptime:20 -\r\na=ptime:20\r\n"

func parse(context.Context) error {
	iam, err := readHex("bicc/testdata/ff-1-iam.hex")
	if err != nil {
		return err
	}
	command := []byte(crcx)
	m, err := alternate(timing(func() error {
		m, err := ncs.Parse(command)
		if c, ok := m.(*ncs.Command); ok {
			_, err = sdp.Parse(c.SDP)
		}
		return err
	}, func() error {
		m, err := bicc.Parse(iam)
		if err != nil {
			return err
		}
		bat, badBAT := m.BAT()
		text, _, badPDU := bctp.Unwrap(bat.Get(bicc.BearerControlInformation))
		_, err = ipbcp.Parse(text)
		return errors.Join(badBAT, badPDU, err)
	}))
	if err == nil {
		report("Parsing a CRCX with its SDP", " µs", m[0][0], atMost(5))
		report("Parsing an IAM with its IPBCP", " µs", m[0][1], atMost(5))
	}
	return err
}
