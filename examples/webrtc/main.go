// Command webrtc serves a page from which a browser calls a cable phone. The
// settings need a webrtc port under [media].
//
//	go run ./examples/webrtc -tandem bin/tandem -c examples/tandem.toml
//
// It has no login, so it serves only this machine.
package main

import (
	"context"
	_ "embed"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"os/signal"
	"time"

	"github.com/tandemgw/tandem/plugin"
)

var (
	binary   = flag.String("tandem", "tandem", "the tandem binary")
	settings = flag.String("c", "tandem.toml", "its settings")
	port     = flag.Int("port", 8088, "the page's port")
)

//go:embed index.html
var page []byte

const maxOffer = 32 << 10

func main() {
	flag.Parse()
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	gateway, err := plugin.Load(ctx, plugin.Options{Path: *binary, Settings: *settings})
	if err != nil {
		return err
	}
	defer gateway.Close()

	// Naming the host keeps out a foreign page that points its own name at this machine.
	mux := http.NewServeMux()
	for _, host := range []string{"127.0.0.1", "localhost"} {
		mux.HandleFunc("GET "+host+"/{$}", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(page) })
		mux.HandleFunc("POST "+host+"/calls/{number}", func(w http.ResponseWriter, r *http.Request) { call(gateway, w, r) })
	}
	server := &http.Server{Addr: fmt.Sprint("127.0.0.1:", *port), Handler: http.NewCrossOriginProtection().Handler(mux), ReadHeaderTimeout: 10 * time.Second}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	log.Printf("open http://%s", server.Addr)
	if err := server.ListenAndServe(); ctx.Err() == nil {
		return err
	}
	return nil
}

// An update is one line of the response.
type update struct {
	Status string `json:"status"`
	SDP    string `json:"sdp,omitempty"`
}

// call lasts as long as its request: the browser hangs up by aborting it.
func call(gateway *plugin.Gateway, w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/jsonl")
	tell := func(status string, sdp []byte) {
		_ = json.NewEncoder(w).Encode(update{status, string(sdp)})
		_ = http.NewResponseController(w).Flush()
	}
	offer, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxOffer))
	if err != nil {
		tell(err.Error(), nil)
		return
	}
	c, err := gateway.Dial(r.Context(), plugin.Setup{From: plugin.Party{Name: "Browser"}, To: r.PathValue("number"), SDP: offer})
	if err != nil {
		tell(err.Error(), nil)
		return
	}
	defer context.AfterFunc(r.Context(), func() { c.Hangup(plugin.CauseNormalClearing) })()
	for event := range c.Events() {
		switch event := event.(type) {
		case plugin.Progress:
			tell("Ringing", event.SDP)
		case plugin.Answer:
			tell("Connected", event.SDP)
		}
	}
	tell(fmt.Sprint("Ended: ", c.Err()), nil)
}
