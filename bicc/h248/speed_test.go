package h248

import "testing"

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
	room := make([]byte, 0, MaxSize)
	eachEncoding(b, func(_ []byte, m *Message, e Encoding) { must(m.Append(room, e)) })
}
