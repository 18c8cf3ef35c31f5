package mta

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tandemgw/tandem/internal/loop"
	"github.com/tandemgw/tandem/ncs"
)

const maxPulses = 4095 // VIII.4.3

// A treatment is what is done to the wires (Tables VIII.2 and VIII.4).
type treatment string

const (
	initialRing    treatment = "ir"
	loopClosed     treatment = "lc"
	loopOpen       treatment = "lo"
	normalBattery  treatment = "fb"
	noBattery      treatment = "nb"
	reducedBattery treatment = "rb"
	normalPolarity treatment = "np"
	reversed       treatment = "rp"
	metering       treatment = "em"
	meteringBurst  treatment = "mpb"
)

var wireTreatments = []treatment{loopClosed, loopOpen, noBattery, reducedBattery, normalPolarity, reversed}

// pulses are the parameters of the signals of packages E and am.
type pulses struct {
	treatment treatment
	period    time.Duration // pr
	count     int           // rep
	reportAt  int           // rpc
}

func (s *signal) readPulses(args *arguments) {
	european := s.Package == ncs.PackageEuropean
	if european {
		text, ok := args.Arg("lt")
		if !ok && len(s.Args) > 0 { // VIII.4.5 writes E/ps(em(-))
			text = s.Args[0]
		}
		name, state, _ := strings.Cut(strings.ToLower(text), "(")
		s.treatment, s.off = treatment(strings.TrimSpace(name)), state == "-)"
		args.used++
		args.bad = state != "" && (s.treatment != metering || !s.off && state != "+)")
	} else if s.treatment = treatment(s.Name); s.treatment == metering {
		s.off = args.isOff()
	}
	if s.Name == ncs.SteadySignal {
		args.bad = args.bad || s.treatment != normalBattery && !slices.Contains(wireTreatments, s.treatment)
		return
	}
	s.period = time.Second
	if s.treatment == initialRing {
		s.period, s.kind.refusal, s.kind.silent = 200*time.Millisecond, ncs.CodeOffHook, false
	}
	s.period = args.duration("pr", s.period, 1, maxMilliseconds)
	if european {
		args.duration("pd", 0, 0, 5000)
	}
	switch {
	case s.treatment == metering:
		if european {
			s.reportAt = args.number("rpc", 0, 0, maxPulses)
		}
		if s.kind.timesOut = false; s.off {
			s.kind.refusal = 0 // IX.2.3.2
		}
	case s.treatment == meteringBurst:
		s.count, s.kind.timesOut = args.number("rep", 1, 1, maxPulses), false
	case s.treatment == initialRing || slices.Contains(wireTreatments, s.treatment):
		s.count = args.number("rep", 1, 1, maxPulses)
		s.kind.lasts = s.period * time.Duration(s.count) // VIII.4.2
	default:
		args.bad = true
	}
}

// hold applies a steady signal, which lasts until the next (VIII.4.8).
func (l *Line) hold(s *signal) {
	l.steady = &s.Event
	switch s.treatment {
	case reversed, normalPolarity:
		l.phone.Reversed = s.treatment == reversed
	case loopOpen:
		l.phone.LoopOpens++
	}
}

// pulse applies the next of the pulses that are left of a pulsed signal.
func (l *Line) pulse(s *signal, left int) {
	if s.treatment == loopOpen {
		l.phone.LoopOpens++
	}
	if left > 1 {
		s.pulseTimer.Start(l.after, s.period, func() { l.pulse(s, left-1) })
	}
	l.pulsed(s)
}

func (l *Line) pulsed(s *signal) {
	if s.Package == ncs.PackageEuropean { // package am has no events
		l.detect(ncs.Event{Name: ncs.PulseComplete, Args: []string{string(s.treatment)}})
	}
}

// A meter sends metering pulses. A burst holds up the regular ones until it is over (IX.2.3).
type meter struct {
	timer      loop.Timer
	regular    *signal
	unreported int
	burst      *signal
	burstLeft  int
}

func (m *meter) disable() {
	if m.regular = nil; m.burstLeft == 0 {
		m.timer.Stop()
	}
}

// startMetering takes the metering signals of a list together, since their order means nothing.
func (l *Line) startMetering(list []signal) {
	m := &l.meter
	if len(list) == 0 && m.regular != nil && m.regular.Package == ncs.PackageEuropean { // VIII.4.9
		m.disable()
	}
	bursting, started := m.burstLeft > 0, false
	for _, s := range list {
		switch {
		case l.refuses(s.kind.refusal):
		case s.treatment == meteringBurst:
			m.burst, m.burstLeft, started = &s, m.burstLeft+s.count, true
		case s.treatment == metering && s.off:
			m.disable()
		case s.treatment == metering:
			m.regular, m.unreported, started = &s, 0, true
		}
	}
	if started && !bursting {
		l.meterPulse()
	}
}

func (l *Line) meterPulse() {
	m := &l.meter
	s := m.regular
	if m.burstLeft > 0 {
		s = m.burst
		m.burstLeft--
	}
	if s == nil {
		return
	}
	l.phone.Pulses++
	if m.timer.Stop(); m.burstLeft > 0 || m.regular != nil {
		m.timer.Start(l.after, s.period, l.meterPulse)
	}
	l.pulsed(s)
	if s == m.regular {
		if m.unreported++; m.unreported == s.reportAt { // VIII.4.2.6
			m.unreported = 0
			l.detect(ncs.Event{Name: ncs.MeteringReport, Args: []string{strconv.Itoa(s.reportAt)}})
		}
	} else if s == m.burst && m.burstLeft == 0 && s.Package == ncs.PackageEuropean { // VIII.7.3
		l.detect(s.report(ncs.OperationComplete))
	}
}
