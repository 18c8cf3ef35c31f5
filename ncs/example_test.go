package ncs_test

import (
	"errors"
	"fmt"
	"log"
	"strings"
	"time"

	"github.com/tandemgw/tandem/ncs"
)

// An MTA has restarted with its telephone off hook, and says both in one datagram.
func Example() {
	datagram := "RSIP 1 aaln/*@mta1.example.net MGCP 1.0 NCS 1.0\r\nRM: restart\r\n.\r\n" +
		"NTFY 2 aaln/1@mta1.example.net MGCP 1.0 NCS 1.0\r\nX: 0\r\nO: L/hd\r\n"
	for text := range ncs.Split([]byte(datagram)) {
		message, err := ncs.Parse(text)
		if err != nil {
			log.Fatal(err)
		}
		if c, ok := message.(*ncs.Command); ok {
			events, _ := ncs.ParseEvents(c.Params.Get(ncs.ObservedEvents))
			fmt.Println(c.Verb, c.Endpoint.Local(), events)
		}
	}
	// Output:
	// RSIP aaln/* []
	// NTFY aaln/1 [L/hd]
}

func ExampleCommand_AppendText() {
	c := ncs.Command{Verb: ncs.NotificationRequest, ID: 1201, Endpoint: ncs.MustParseEndpoint("aaln/1@mta1.example.net")}
	c.Params.Add(ncs.RequestID, "1F")
	c.Params.Add(ncs.RequestedEvents, ncs.FormatEvents(ncs.Event{Name: ncs.OffHook}))
	callerID := ncs.NewCallerID(time.Date(2026, time.March, 9, 14, 30, 0, 0, time.UTC), "2025550199", "Zoë", false)
	c.Params.Add(ncs.SignalRequests, ncs.FormatEvents(ncs.Event{Name: ncs.Ringing}, callerID))
	text, err := c.AppendText(nil)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Print(strings.ReplaceAll(string(text), "\r\n", "\n"))
	// Output:
	// RQNT 1201 aaln/1@mta1.example.net MGCP 1.0 NCS 1.0
	// X: 1F
	// R: hd
	// S: rg, ci(03/09/14/30,"2025550199","Zoe")
}

func ExampleParseError() {
	_, err := ncs.Parse([]byte("NTFY 7 aaln/1@mta1.example.net MGCP 9.9\r\n"))
	if fault, ok := errors.AsType[*ncs.ParseError](err); ok && fault.ID != 0 {
		answer, _ := (&ncs.Response{Code: fault.Code, ID: fault.ID}).AppendText(nil)
		fmt.Printf("%q\n", answer)
	}
	// Output: "528 7 Incompatible version\r\n"
}
