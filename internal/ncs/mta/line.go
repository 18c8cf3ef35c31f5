package mta

import (
	"slices"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/ncs"
	"github.com/tandemgw/tandem/ncs/digitmap"
)

// A Line is one endpoint of an [MTA], with the telephone plugged into it.
type Line struct {
	mta    *MTA
	number int
	name   ncs.Endpoint

	// The telephone, which outlasts a restart.
	offHook   bool
	clearing  ncs.EventName // what hanging up will be reported as
	pitch     float64
	phone     Status // the fields that no other state gives
	published Status

	endpoint
}

// endpoint is the state that a restart clears.
type endpoint struct {
	agent        *agent
	commands     map[*ncs.Command]func() // those outstanding, and how to abandon them
	disconnected *procedure
	reason       ncs.Reason

	connections []*connection
	playing     []*signal
	steady      *ncs.Event // the steady signal of package E
	meter       meter

	request    request
	digitMap   *digitMap
	detects    []wanted // DetectEvents
	digitTimer loop.Timer
	dialled    string
	observed   []occurrence
	quarantine []occurrence
	notifying  *ncs.Command // the Notify that holds the line in the notification state
	lockstep   bool         // a Notify has gone, and no request has come since
	busy       bool         // an event or a request is being processed, so new events wait their turn
}

type digitMap struct {
	digitmap.Map
	text string
}

// Status is what can be seen and heard of a line.
type Status struct {
	OffHook bool
	// Signal is the ringing or the tone being played, without its package, or ""
	// for none. Of several it is the newest.
	Signal ncs.EventName
	// Cadence is the number of the European ringing cadence, while Signal is cr.
	Cadence int
	// Confirmations counts confirmation tones: cf, or cpt in Japan.
	Confirmations int
	// CallerTime, CallerNumber and CallerName are what the display last showed.
	// The time is as it was sent: month/day/hour/minute.
	CallerTime, CallerNumber, CallerName string
	// Lamp is the message waiting lamp.
	Lamp bool
	// Digits are the keys that have been played to the telephone since it was lifted.
	Digits string
	// Pulses counts metering pulses, and LoopOpens the times that the loop was opened.
	Pulses, LoopOpens int
	// Reversed reports whether the polarity is reversed, by E/ss(lt=rp) or by J/as2.
	Reversed bool
	// Armed reports whether the call agent has asked for the line's next event.
	Armed bool
	// NotifiedEntity is the one that a call agent has named, or "".
	NotifiedEntity string

	// Connections is how many the line holds. The fields below are those of the newest.
	Connections int
	// Codec is the one that is sent, or [T38].
	Codec              media.Codec
	SilenceSuppression bool
	// Gate is the D-QoS gate id, and Committed reports whether resources are committed in either direction.
	Gate      uint32
	Committed bool
}

// T38 is the [Status.Codec] of a connection that has gone over to T.38 fax.
const T38 media.Codec = "image/t38"

// Status returns the line's state.
func (l *Line) Status() (s Status) {
	l.mta.loop.Do(func() { s = l.status() })
	return s
}

func (l *Line) status() Status {
	s := l.phone
	s.OffHook, s.Connections, s.Armed = l.offHook, len(l.connections), l.request.id != "" && !l.lockstep
	if l.agent.named {
		s.NotifiedEntity = l.agent.entity.String()
	}
	for _, p := range l.playing {
		if p.Connection == "" && !p.kind.silent {
			s.Signal, s.Cadence = p.Name, p.cadence
		}
		s.Reversed = s.Reversed || p.Name == ncs.JapaneseAnswered
	}
	if n := len(l.connections); n > 0 {
		c := l.connections[n-1]
		s.Codec, s.SilenceSuppression = c.formats[0].codec, c.suppressesSilence
		s.Gate, s.Committed = c.qos.gate, c.qos.send == committed || c.qos.receive == committed
	}
	return s
}

// publish follows everything that may change the status.
func (l *Line) publish() {
	if l.mta.cfg.Changed == nil {
		return
	}
	if s := l.status(); s != l.published {
		l.published = s
		l.mta.cfg.Changed(l.number, s)
	}
}

func (l *Line) do(action func()) {
	l.mta.loop.Do(func() {
		action()
		l.publish()
	})
}

func (l *Line) after(d time.Duration, action func()) (cancel func()) {
	return l.mta.loop.After(d, func() {
		action()
		l.publish()
	})
}

// Lift takes the telephone off hook.
func (l *Line) Lift() {
	l.do(func() {
		if !l.offHook {
			l.offHook, l.phone.Digits = true, ""
			l.seize()
		}
	})
}

// seize reports that the telephone is off hook. Japan has three names for that, and three for the way back.
func (l *Line) seize() {
	event := ncs.OffHook
	l.clearing = ncs.OnHook
	if l.mta.cfg.Dialect == Japanese {
		switch l.status().Signal {
		case ncs.JapaneseRinging, ncs.JapaneseExtensionRinging:
			event, l.clearing = ncs.JapaneseAnswer, ncs.JapaneseClearBack
		case ncs.JapaneseActivation:
			event, l.clearing = ncs.JapanesePrimaryAnswer, ncs.JapaneseIncomingSuccess
		default:
			event, l.clearing = ncs.JapaneseCalling, ncs.JapaneseDisconnect
		}
	}
	l.act(ncs.Event{Name: event})
}

// HangUp puts the telephone on hook, and stops what it was saying.
func (l *Line) HangUp() {
	l.do(func() {
		l.pitch = 0
		l.wire()
		if l.offHook {
			l.offHook, l.phone.Digits = false, ""
			l.meter.disable() // IX.2.3.2
			l.act(ncs.Event{Name: l.clearing})
		}
	})
}

// Flash presses the hook briefly, if the telephone is off hook.
func (l *Line) Flash() {
	event := ncs.Flash
	if l.mta.cfg.Dialect == Japanese {
		event = ncs.JapaneseHooking
	}
	l.do(func() {
		if l.offHook {
			l.act(ncs.Event{Name: event})
		}
	})
}

// Dial presses keys, and passes over any other character. As on a real
// telephone, those pressed before dial tone are lost. The events come at once.
// Every connection that carries the telephone's voice also carries the keys, as
// DTMF tones that take 180 ms each.
func (l *Line) Dial(keys string) {
	l.do(func() {
		for _, r := range strings.ToLower(keys) {
			e := ncs.Event{Name: ncs.EventName(r)}
			key, ok := e.Digit()
			if !ok || !l.offHook {
				continue
			}
			for _, c := range l.connections {
				if c.carriesVoice() && c.audible() {
					c.audio.Press(key)
				}
			}
			l.act(e)
		}
	})
}

// Detect makes the line observe an event, such as [ncs.FaxTone], [ncs.ModemTone],
// [ncs.TDDTone] or FXR/t38(start). The package may be left out. An event that the
// dialect lacks, or that the call agent has not asked for, is lost.
func (l *Line) Detect(e ncs.Event) {
	e.Package, e.Name, e.Args = ncs.Package(strings.ToLower(string(e.Package))), ncs.EventName(strings.ToLower(string(e.Name))), slices.Clone(e.Args)
	l.do(func() { l.detect(e) })
}

// Say speaks a tone of that many hertz into the telephone, or stops if it is 0.
func (l *Line) Say(hertz float64) {
	l.do(func() {
		l.pitch = hertz
		l.wire()
	})
}

// Hears reports whether the telephone is off hook and the last 200 ms from one
// of its connections were a clean tone of that many hertz, alone or mixed with
// one or two others.
func (l *Line) Hears(hertz float64) (heard bool) {
	l.mta.loop.Do(func() {
		heard = l.offHook && slices.ContainsFunc(l.connections, func(c *connection) bool { return c.reachesEar() && c.audio.Hears(hertz) })
	})
	return heard
}

// DeleteConnections drops the line's connections as if their QoS reservations
// were lost, and tells the call agent of each, with its statistics (6.3.6).
func (l *Line) DeleteConnections() {
	l.do(func() {
		for _, conn := range l.connections {
			l.reason = ncs.ReasonReservationLost
			c := &ncs.Command{Verb: ncs.DeleteConnection}
			c.Params.Add(ncs.CallID, conn.callID)
			c.Params.Add(ncs.ConnectionID, conn.id)
			c.Params.Add(ncs.ReasonCode, l.reason.String())
			c.Params.Add(ncs.ConnectionParameters, conn.statistics().String())
			if !l.cutOff() {
				l.send(c, l.mta.layer.Send)
			}
		}
		l.deleteConnections(everyConnection)
	})
}

func (l *Line) reset() {
	l.busy = true // nothing is reported of what follows
	l.deleteConnections(everyConnection)
	l.stopSignals(func(*signal) bool { return true })
	l.digitTimer.Stop()
	l.meter.timer.Stop()
	l.disconnected.stop()
	for _, abandon := range l.commands {
		abandon()
	}
	l.endpoint = endpoint{agent: l.mta.provisioned}
	l.phone = Status{Confirmations: l.phone.Confirmations, Pulses: l.phone.Pulses, LoopOpens: l.phone.LoopOpens}
	l.publish()
}
