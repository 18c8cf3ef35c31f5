package ipbcp_test

import (
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/tandemgw/tandem/bicc/ipbcp"
)

func ExampleParse() {
	m, err := ipbcp.Parse([]byte("v=0\r\nc=IN IP4 192.0.2.1\r\na=ipbcp:1 Request\r\nm=audio 4000 RTP/AVP 8\r\n"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(m.Type, m.Media.Encoding, m.Media.Addr)
	// Output: Request PCMA 192.0.2.1:4000
}

// Two ends set a bearer up for an SDP offer. A queue stands in for the tunnel, and for the owner's goroutine.
func ExampleBearer() {
	events := make(chan func(), 8)
	var ends [2]*ipbcp.Bearer
	for i, local := range []string{"192.0.2.1:4000", "192.0.2.2:5000"} {
		ends[i] = ipbcp.NewBearer(ipbcp.Config{
			Local: netip.MustParseAddrPort(local),
			Send:  func(message []byte) { events <- func() { ends[1-i].Receive(message) } },
			After: func(d time.Duration, f func()) (cancel func()) {
				timer := time.AfterFunc(d, func() { events <- f })
				return func() { timer.Stop() }
			},
			Supports:    func(m ipbcp.Media) bool { return m.Encoding == "PCMA" },
			Established: func(remote ipbcp.Media) { fmt.Println(local, "sends", remote.Encoding, "to", remote.Addr) },
			Modified:    func(ipbcp.Media, error) {},
			Failed:      func(err error) { fmt.Println(err) },
		})
	}

	attempts, err := ipbcp.FromSDP([]byte("v=0\r\nc=IN IP4 192.0.2.9\r\nm=audio 6000 RTP/AVP 9 8\r\n"), []string{"PCMA", "PCMU"})
	if err == nil {
		err = ends[0].Request(attempts[0])
	}
	if err != nil {
		log.Fatal(err)
	}
	for len(events) > 0 {
		(<-events)()
	}
	// Output:
	// 192.0.2.2:5000 sends PCMA to 192.0.2.1:4000
	// 192.0.2.1:4000 sends PCMA to 192.0.2.2:5000
}
