package h248

import "strings"

// descriptors writes those that can be audited.
func (w *textWriter) descriptors(c *Command) {
	if c.Media != nil {
		w.token(tokMedia)
		w.block(func() { w.media(c.Media) })
	}
	if c.Modem != nil {
		w.modem(c.Modem)
	}
	if c.Mux != nil {
		w.enum(tokMux, uint8(c.Mux.Type), muxTokens)
		w.block(func() { w.terminationList(c.Mux.Terminations) })
	}
	w.events(c.Events)
	if c.EventBuffer != nil {
		w.token(tokEventBuffer)
		w.block(func() { w.observedEvents(c.EventBuffer.Events) })
	}
	w.signals(c.Signals)
	w.digitMap(c.DigitMap)
	if c.Observed != nil {
		w.assign(tokObserved, requestText(c.Observed.ID))
		w.block(func() { w.observedEvents(c.Observed.Events) })
	}
	if len(c.Statistics) > 0 {
		w.token(tokStatistics)
		w.block(func() { w.properties(StatisticItem, c.Statistics) })
	}
	if len(c.Packages) > 0 {
		w.token(tokPackages)
		w.block(func() {
			for _, p := range c.Packages {
				w.member(string(p.Name) + "-" + decimal(p.Version))
			}
		})
	}
}

func (w *textWriter) properties(kind ItemKind, all Parameters) {
	for _, p := range all {
		_, item := resolve(kind, p.Name)
		w.parameter(p, item.typ)
	}
}

// keywordTokens would be misread as the name of a parameter.
var keywordTokens = tokens{tokStream, tokKeepActive, tokEmbed, tokDigitMap, tokSignalType, tokDuration, tokCompletion}

func (w *textWriter) arguments(kind ItemKind, name Name, all Parameters) {
	if len(all) == 0 {
		return
	}
	_, item := resolve(kind, name)
	for _, p := range all {
		w.need(keywordTokens.find(string(p.Name)) == 0, "in text, a parameter cannot be named like a token of events or signals")
		w.parameter(p, item.param(p.Name).typ)
	}
}

func (w *textWriter) media(m *Media) {
	if m.State.isSet() {
		w.token(tokState)
		w.block(func() {
			w.enum(tokServiceStates, uint8(m.State.Service), stateTokens)
			w.enum(tokBuffer, uint8(m.State.LockStep), bufferTokens)
			w.properties(PropertyItem, m.State.Properties)
		})
	}
	for _, s := range m.Streams {
		w.inStream(s.ID, func() {
			if s.hasControl() {
				w.token(tokLocalControl)
				w.block(func() {
					w.enum(tokMode, uint8(s.Mode), modeTokens)
					w.enum(tokReservedValue, uint8(s.ReserveValue), switchTokens)
					w.enum(tokReservedGroup, uint8(s.ReserveGroup), switchTokens)
					w.properties(PropertyItem, s.Properties)
				})
			}
			w.sdp(tokLocal, s.Local)
			w.sdp(tokRemote, s.Remote)
		})
	}
}

// sdp indents nothing, not even the last brace: SDP parsers would take that for a line.
func (w *textWriter) sdp(t token, groups []Group) {
	if len(groups) == 0 {
		return
	}
	w.token(t)
	w.pad(" ")
	w.put("{\n")
	for i, g := range groups {
		lines, err := g.Lines()
		if w.err == nil {
			w.err = err
		}
		w.need(i == 0 || len(lines) > 0 && lines[0][0] == 'v', `in text, each further Group must start with "v="`)
		for _, line := range lines {
			if strings.IndexByte(line, '}') >= 0 {
				line = strings.ReplaceAll(line, "}", `\}`)
			}
			w.put(line)
			w.put("\r\n")
		}
	}
	w.put("}")
}

func (w *textWriter) modem(m *Modem) {
	var types []string
	for _, t := range m.Types {
		types = append(types, w.spell(modemTokens[t-1]))
	}
	if w.token(tokModem); len(types) == 1 {
		w.equals(types[0])
	} else {
		w.pad(" ")
		w.putAll("[", strings.Join(types, ","), "]")
	}
	w.block(func() { w.properties(PropertyItem, m.Properties) })
}

func requestText(id RequestID) string {
	if id == AllRequests {
		return "*"
	}
	return decimal(id)
}

func (w *textWriter) events(d *Events) {
	if d == nil {
		return
	}
	if w.token(tokEvents); len(d.Events) == 0 {
		return
	}
	w.equals(requestText(d.ID))
	w.block(func() {
		for _, e := range d.Events {
			w.member(string(e.Name))
			w.block(func() { w.event(e) })
		}
	})
}

func (w *textWriter) event(e Event) {
	w.number(tokStream, uint32(e.Stream))
	if e.KeepActive {
		w.token(tokKeepActive)
	}
	w.digitMap(e.DigitMap)
	if e.Signals != nil || e.Events != nil {
		w.token(tokEmbed)
		w.block(func() {
			w.signals(e.Signals)
			w.events(e.Events)
		})
	}
	w.arguments(EventItem, e.Name, e.Parameters)
}

func (w *textWriter) observedEvents(events []ObservedEvent) {
	for _, e := range events {
		if w.member(""); e.Time != "" {
			w.putAll(string(e.Time), ":")
		}
		w.put(string(e.Name))
		w.block(func() {
			w.number(tokStream, uint32(e.Stream))
			w.arguments(EventItem, e.Name, e.Parameters)
		})
	}
}

// signals writes an empty descriptor without braces even in version 1, whose grammar has
// them: the bare token is the later form, and some stacks take no other.
func (w *textWriter) signals(d *Signals) {
	if d == nil {
		return
	}
	if w.token(tokSignals); w.compact && len(d.Signals)+len(d.Lists) == 0 {
		w.put(" ") // Wireshark misses a token that touches the closing brace
	}
	w.block(func() {
		w.signalList(d.Signals)
		for _, l := range d.Lists {
			w.assign(tokSignalList, decimal(l.ID))
			w.block(func() { w.signalList(l.Signals) })
		}
	})
}

func (w *textWriter) signalList(signals []Signal) {
	for _, s := range signals {
		w.member(string(s.Name))
		w.block(func() {
			w.number(tokStream, uint32(s.Stream))
			w.enum(tokSignalType, uint8(s.Type), signalTypeTokens)
			w.number(tokDuration, uint32(s.Duration))
			if s.NotifyCompletion != 0 {
				w.assign(tokCompletion, "")
				w.block(func() { w.set(uint16(s.NotifyCompletion), completionTokens) })
			}
			if s.KeepActive {
				w.token(tokKeepActive)
			}
			w.arguments(SignalItem, s.Name, s.Parameters)
		})
	}
}

func (w *textWriter) digitMap(d *DigitMap) {
	if d == nil {
		return
	}
	if w.assign(tokDigitMap, d.Name); d.Body == "" {
		return
	}
	w.pad(" ")
	w.put("{")
	for i, timer := range d.timers() {
		if *timer != nil {
			w.putAll(timerLetters[i:i+1], ":", decimal(**timer), ",")
		}
	}
	w.putAll(d.Body, "}")
}
