package demo

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/tandemgw/tandem/internal/lab"
	"github.com/tandemgw/tandem/ncs"
)

// voices are what the page's two telephones say, in hertz.
var voices = [2]float64{500, 900}

// A phone is what the page shows of a telephone.
type phone struct {
	entry
	OffHook   bool          `json:"off_hook"`
	Signal    ncs.EventName `json:"signal"`
	Caller    string        `json:"caller"`
	Connected bool          `json:"connected"`
	// Hears is the tone that has been found in its audio.
	Hears     float64 `json:"hears"`
	Directory []entry `json:"directory"`
}

type entry struct {
	Name   string `json:"name"`
	Number string `json:"number"`
}

func (t *town) listPhones(w http.ResponseWriter, _ *http.Request) {
	var phones []phone
	for i, line := range t.lab.Lines {
		s := line.Status()
		p := phone{
			entry: t.directory[i], OffHook: s.OffHook, Signal: s.Signal, Caller: strings.TrimSpace(s.CallerNumber + " " + s.CallerName),
			Connected: s.OffHook && s.Connections > 0, Directory: slices.Delete(slices.Clone(t.directory), i, i+1),
		}
		for _, hertz := range []float64{voices[0], voices[1], lab.CallerTone, lab.CalleeTone} {
			if p.Connected && line.Hears(hertz) {
				p.Hears = hertz
			}
		}
		phones = append(phones, p)
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(phones)
}

func (t *town) workPhone(w http.ResponseWriter, r *http.Request) {
	const mostKeys = 32
	i := slices.IndexFunc(t.lab.Lines[:], func(l *lab.Line) bool { return l.Number() == r.PathValue("number") })
	keys := r.URL.Query().Get("keys")
	if i < 0 || len(keys) > mostKeys {
		http.Error(w, "there is no such telephone, or there are too many keys", http.StatusBadRequest)
		return
	}
	switch line := t.lab.Lines[i]; r.PathValue("verb") {
	case "lift":
		line.Lift()
		line.Say(voices[i])
	case "hangup":
		line.Line.HangUp()
	case "flash":
		line.Flash()
	case "press":
		line.Line.Dial(keys)
	case "call":
		line.Lift()
		line.Say(voices[i])
		if !within(r.Context(), dialToneWait, func() bool { return line.Status().Signal == ncs.DialTone }) {
			http.Error(w, "there is no dial tone; hang up first", http.StatusConflict)
			return
		}
		line.Line.Dial(keys + "#")
	default:
		http.NotFound(w, r)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}
