package plugin_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/tandemgw/tandem/plugin"
)

// hostSDP is where the host takes its audio.
const hostSDP = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 4000 RTP/AVP 0\r\n"

func ExampleLoad() {
	gateway, err := plugin.Load(context.Background(), plugin.Options{Path: "/usr/local/bin/tandem", Settings: "tandem.toml"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("5550100 is ours:", gateway.Owns("5550100"))

	// Give calls a minute to end, and then release them.
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	if err := gateway.Shutdown(ctx); err != nil {
		log.Print("some calls were cut short")
	}
}

func ExampleGateway_Dial() {
	ctx := context.Background()
	gateway, err := plugin.Load(ctx, plugin.Options{Settings: "tandem.toml"})
	if err != nil {
		log.Fatal(err)
	}
	defer gateway.Close()

	call, err := gateway.Dial(ctx, plugin.Setup{From: plugin.Party{Number: "2025550177"}, To: "5550100", SDP: []byte(hostSDP)})
	if err != nil {
		log.Print(err)
		return
	}
	for event := range call.Events() {
		switch e := event.(type) {
		case plugin.Progress:
			fmt.Println("ringing:", e.Alerting)
		case plugin.Answer:
			fmt.Printf("send the audio as this says:\n%s", e.SDP)
			time.AfterFunc(10*time.Second, func() { call.Hangup(plugin.CauseNormalClearing) })
		}
	}
	if errors.Is(call.Err(), plugin.CauseBusy) {
		fmt.Println("try again later")
	}
}

func ExampleGateway_Accept() {
	ctx := context.Background()
	gateway, err := plugin.Load(ctx, plugin.Options{Settings: "tandem.toml"})
	if err != nil {
		log.Fatal(err)
	}
	defer gateway.Close()

	for {
		call, err := gateway.Accept(ctx)
		if err != nil {
			return
		}
		if call.Setup().To != "600" {
			call.Hangup(plugin.CauseUnallocatedNumber)
			continue
		}
		go func() {
			_ = call.Answer(ctx, []byte(hostSDP)) // if it fails, the call has ended
			for range call.Events() {
			}
			fmt.Println(call.ID(), "ended with", call.Err())
		}()
	}
}

func ExampleGateway_WatchLines() {
	ctx := context.Background()
	gateway, err := plugin.Load(ctx, plugin.Options{Settings: "tandem.toml"})
	if err != nil {
		log.Fatal(err)
	}
	defer gateway.Close()

	for line := range gateway.WatchLines(ctx) {
		fmt.Println(line.Number, "is", line.State)
	}
}

func ExampleCause() {
	err := fmt.Errorf("calling home: %w", plugin.CauseBusy)
	if cause, ok := errors.AsType[plugin.Cause](err); ok {
		fmt.Println(cause)
	}
	// Output: cause 17 (user busy)
}
