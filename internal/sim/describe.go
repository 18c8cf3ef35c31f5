package sim

import (
	"fmt"
	"strings"

	"github.com/tandemgw/tandem/internal/ncs/mta"
	"github.com/tandemgw/tandem/ncs"
)

var sounds = map[string][]ncs.EventName{
	"ringing": {
		ncs.Ringing, "r0", "r1", "r2", "r3", "r4", "r5", "r6", "r7",
		ncs.CadencedRinging, ncs.JapaneseRinging, ncs.JapaneseExtensionRinging,
	},
	"call waiting tone": {
		ncs.WaitingTone, ncs.WaitingTone1, ncs.WaitingTone2, ncs.WaitingTone3, ncs.WaitingTone4,
		ncs.JapaneseWaitingTone, ncs.JapaneseSpecificWaitingTone,
	},
	"ring splash":       {ncs.RingSplash, ncs.JapaneseForwardWarning},
	"dial tone":         {ncs.DialTone, ncs.JapaneseDialTone},
	"stutter dial tone": {ncs.StutterTone, ncs.MessageWaitingTone, ncs.JapaneseSecondDialTone},
	"ringback tone":     {ncs.RingbackTone, ncs.JapaneseRingbackTone},
	"busy tone":         {ncs.BusyTone, ncs.JapaneseBusyTone},
	"reorder tone":      {ncs.ReorderTone, ncs.CongestionTone},
	"howler tone":       {ncs.HowlerTone, ncs.JapaneseHowler1, ncs.JapaneseHowler2},
}

func sound(signal ncs.EventName) string {
	if signal == "" {
		return "quiet"
	}
	for name, signals := range sounds {
		for _, s := range signals {
			if s == signal {
				return fmt.Sprintf("%s (%s)", name, signal)
			}
		}
	}
	return "signal " + string(signal)
}

func either(b bool, yes, no string) string {
	if b {
		return yes
	}
	return no
}

// caller quotes what the call agent sent, so that it cannot steer the terminal.
func caller(s mta.Status) string {
	switch s.CallerNumber {
	case "P":
		return "caller private"
	case "O", "":
		return "caller unknown" + either(s.CallerName == "O" || s.CallerName == "", "", fmt.Sprintf(" %q", s.CallerName))
	}
	return fmt.Sprintf("caller %q", s.CallerNumber) + either(s.CallerName == "O" || s.CallerName == "", "", fmt.Sprintf(" %q", s.CallerName))
}

func connections(s mta.Status) string {
	if s.Connections == 0 {
		return "no connection"
	}
	return fmt.Sprintf("%d %s (%s)", s.Connections, either(s.Connections == 1, "connection", "connections"), s.Codec)
}

// changes says what a person at the telephone would notice.
func changes(old, s mta.Status) (news []string) {
	note := func(changed bool, text string) {
		if changed {
			news = append(news, text)
		}
	}
	hasCaller := s.CallerTime+s.CallerNumber+s.CallerName != ""
	startsRinging := s.Signal != old.Signal && strings.HasPrefix(sound(s.Signal), "ringing")
	note(s.OffHook != old.OffHook, either(s.OffHook, "off hook", "on hook"))
	note(s.Confirmations != old.Confirmations, "confirmation tone")
	note(s.Signal != old.Signal, sound(s.Signal))
	note(hasCaller && (startsRinging || s.CallerTime != old.CallerTime || caller(s) != caller(old)), caller(s))
	note(s.Lamp != old.Lamp, either(s.Lamp, "lamp on", "lamp off"))
	note(s.Digits != old.Digits && s.Digits != "", "hears keys "+strings.TrimPrefix(s.Digits, old.Digits))
	note(connections(s) != connections(old), connections(s))
	note(s.Reversed != old.Reversed, either(s.Reversed, "polarity reversed", "polarity normal"))
	note(s.LoopOpens != old.LoopOpens, "loop opened")
	note(s.Pulses != old.Pulses, fmt.Sprintf("meter at %d", s.Pulses))
	return news
}

// describe says all that there is to say of a line.
func describe(s mta.Status) string {
	usual := mta.Status{OffHook: !s.OffHook, Confirmations: s.Confirmations, LoopOpens: s.LoopOpens}
	parts := append(changes(usual, s), either(s.Armed, "armed", "waiting for the call agent"))
	if s.NotifiedEntity != "" {
		parts = append(parts, "notifies "+s.NotifiedEntity)
	}
	return strings.Join(parts, ", ")
}
