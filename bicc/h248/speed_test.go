package h248

import "testing"

func TestAllocations(t *testing.T) {
	// For all the vectors together, with room for the race detector, which adds a few.
	limits := [...]struct{ parse, write float64 }{Text: {115, 30}, Compact: {115, 30}, BER: {80, 20}}
	for _, e := range encodings {
		var parse, write float64
		for _, v := range vectors(t) {
			data := v.in(e)
			m := must(Parse(data))
			parse += testing.AllocsPerRun(20, func() { must(Parse(data)) })
			write += testing.AllocsPerRun(20, func() { must(m.Append(nil, e)) })
		}
		if most := limits[e]; parse > most.parse || write > most.write {
			t.Errorf("%v: %v allocations to parse and %v to write, want at most %v", e, parse, write, most)
		}
	}
}

func TestParsedListsGrowApart(t *testing.T) {
	text := must(Parse([]byte(modify + "M{O{nt/jit=1,tdmc/gain=2}}}}}")))
	for _, e := range encodings {
		properties := must(Parse(must(text.Append(nil, e)))).Transactions[0].Actions[0].Commands[0].Media.Streams[0].Properties
		properties[0].Values = append(properties[0].Values, "3")
		if got := properties.Get("tdmc/gain"); got != "2" {
			t.Errorf("%v: a value added to one property made the next %q", e, got)
		}
	}
}

// eachEncoding measures an operation on every vector in turn.
func eachEncoding(b *testing.B, operation func(data []byte, m *Message, e Encoding)) {
	for _, e := range encodings {
		var inputs [][]byte
		var messages []*Message
		for _, v := range vectors(b) {
			data := v.in(e)
			inputs, messages = append(inputs, data), append(messages, must(Parse(data)))
		}
		b.Run(e.String(), func(b *testing.B) {
			b.ReportAllocs()
			for i := 0; b.Loop(); i = (i + 1) % len(inputs) {
				operation(inputs[i], messages[i], e)
			}
		})
	}
}

func (v vector) in(e Encoding) []byte {
	return [][]byte{Text: v.text, Compact: must(must(Parse(v.text)).Append(nil, Compact)), BER: v.ber}[e]
}

func BenchmarkParse(b *testing.B) {
	eachEncoding(b, func(data []byte, _ *Message, _ Encoding) { must(Parse(data)) })
}

func BenchmarkAppend(b *testing.B) {
	eachEncoding(b, func(_ []byte, m *Message, e Encoding) { must(m.Append(nil, e)) })
}
