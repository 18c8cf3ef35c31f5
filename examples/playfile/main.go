// Command playfile is a host with no SIP at all. It dials a line and plays it a
// file of raw 8 kHz mu-law, such as "sox hello.wav -r 8000 -c 1 hello.ul" makes.
//
//	go run ./examples/playfile -tandem bin/tandem -c examples/tandem.toml 5550100 hello.ul
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"net"
	"os"
	"os/signal"
	"slices"
	"time"

	"github.com/pion/rtp"
	"github.com/pion/sdp/v3"

	"github.com/tandemgw/tandem/plugin"
)

var (
	binary   = flag.String("tandem", "tandem", "the tandem binary")
	settings = flag.String("c", "tandem.toml", "its settings")
)

const offer = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio %d RTP/AVP 0\r\n"

func main() {
	if flag.Parse(); flag.NArg() != 2 {
		log.Fatal("usage: playfile [flags] NUMBER FILE")
	}
	if err := run(flag.Arg(0), flag.Arg(1)); err != nil {
		log.Fatal(err)
	}
}

func run(number, file string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	audio, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return err
	}
	defer conn.Close()
	gateway, err := plugin.Load(ctx, plugin.Options{Path: *binary, Settings: *settings})
	if err != nil {
		return err
	}
	defer gateway.Close()

	call, err := gateway.Dial(ctx, plugin.Setup{
		From: plugin.Party{Name: "Wake-up call"},
		To:   number,
		SDP:  fmt.Appendf(nil, offer, conn.LocalAddr().(*net.UDPAddr).Port),
	})
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { call.Hangup(plugin.CauseNormalClearing) })()
	defer call.Hangup(plugin.CauseNormalClearing)
	for event := range call.Events() {
		if answer, ok := event.(plugin.Answer); ok {
			return play(call, conn, answer.SDP, audio)
		}
	}
	return call.Err() // busy, for one
}

func play(call *plugin.Call, conn *net.UDPConn, answer, audio []byte) error {
	var s sdp.SessionDescription
	if err := s.Unmarshal(answer); err != nil {
		return err
	}
	relay := &net.UDPAddr{IP: net.ParseIP(s.ConnectionInformation.Address.Address), Port: s.MediaDescriptions[0].MediaName.Port.Value}
	tick := time.NewTicker(20 * time.Millisecond)
	defer tick.Stop()
	packet := rtp.Packet{Header: rtp.Header{Version: 2, SSRC: rand.Uint32()}}
	for packet.Payload = range slices.Chunk(audio, 160) {
		if <-tick.C; call.Err() != nil {
			break
		}
		data, err := packet.Marshal()
		if err == nil {
			_, err = conn.WriteToUDP(data, relay)
		}
		if err != nil {
			return err
		}
		packet.SequenceNumber++
		packet.Timestamp += uint32(len(packet.Payload))
	}
	if err := call.Err(); !errors.Is(err, plugin.CauseNormalClearing) {
		return err
	}
	return nil
}
