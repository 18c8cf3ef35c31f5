package admin

import (
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/explain"
)

// A Ladder is the signalling of a call or a line, oldest first.
type Ladder struct {
	Messages []explain.Message `json:"messages"`
	// Gap says that some messages were not kept.
	Gap bool `json:"gap"`
}

func (a *api) callMessages(r *http.Request) (Ladder, error) {
	c, err := a.gateway.Call(r.PathValue("id"))
	if err != nil {
		return Ladder{}, err
	}
	records, gap := a.gateway.CallTrace(c.ID)
	return Ladder{explain.Records(records), gap}, nil
}

func (a *api) lineMessages(r *http.Request) (Ladder, error) {
	number := r.PathValue("number")
	if _, err := a.gateway.Line(number); err != nil {
		return Ladder{}, err
	}
	records := a.gateway.LineTrace(number)
	if len(records) == 0 { // the API shows an E.164 number without its plus
		records = a.gateway.LineTrace("+" + number)
	}
	return Ladder{Messages: explain.Records(records)}, nil
}

func (a *api) pcap(w http.ResponseWriter, r *http.Request) error {
	c, err := a.gateway.Call(r.PathValue("id"))
	if err != nil {
		return err
	}
	records, _ := a.gateway.CallTrace(c.ID)
	if len(records) == 0 {
		return fmt.Errorf("the messages of call %s are no longer kept: %w", c.ID, bridge.ErrNotFound)
	}
	attach(w, "application/vnd.tcpdump.pcap", "call-"+c.ID+".pcap")
	if explain.WritePcap(w, records) != nil {
		panic(http.ErrAbortHandler) // so that part of a file does not pass for the whole
	}
	return nil
}

func (a *api) trace(w http.ResponseWriter, r *http.Request) error {
	records, stop := a.gateway.Trace()
	defer stop()
	w.Header().Set("Content-Type", "application/jsonl")
	for out := json.NewEncoder(w); r.Method != http.MethodHead && http.NewResponseController(w).Flush() == nil; {
		select {
		case <-r.Context().Done():
			return nil
		case record, open := <-records:
			if !open || out.Encode(record) != nil {
				return nil
			}
		}
	}
	return nil
}
