package integration

import (
	endian "encoding/binary"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tandemgw/tandem/internal/bridge"
	"github.com/tandemgw/tandem/internal/lab"
)

// wavOf returns a second of a tone at 8 kHz.
func wavOf(hertz float64) []byte {
	file := []byte("RIFF\xa4\x3e\x00\x00WAVEfmt \x10\x00\x00\x00\x01\x00\x01\x00\x40\x1f\x00\x00\x80\x3e\x00\x00\x02\x00\x10\x00data\x80\x3e\x00\x00")
	for n := range 8000 {
		file = endian.LittleEndian.AppendUint16(file, uint16(int16(8000*math.Sin(2*math.Pi*hertz*float64(n)/8000))))
	}
	return file
}

func TestRingbackMusicAndAnnouncementsAreHeard(t *testing.T) {
	t.Parallel()
	l, ctx := newLab(t), t.Context()
	check(t, os.WriteFile(filepath.Join(l.Dir, "music.wav"), wavOf(900), 0o600))
	l.Settings += "[tones]\nringback = \"500\"\nbusy = \"600\"\nmusic_on_hold = \"music.wav\"\n[tones.announcements]\n17 = \"busy\"\n"
	serve(t, l)
	line, trunk, second := l.Lines[0], l.Trunks[0], l.Trunks[1]

	check(t, trunk.Dial(ctx, line.Number()))
	await(t, "ringback", func() bool { return trunk.Hears(500) })
	line.Lift()
	check(t, lab.Talk(ctx, trunk, line))
	trunk.Hold(true)
	await(t, "music", func() bool { return line.Hears(900) })
	trunk.Hold(false)
	check(t, lab.Talk(ctx, trunk, line))

	check(t, second.Dial(ctx, line.Number()))
	await(t, "the busy tone", func() bool { return second.Hears(600) })
	check(t, second.HangUp(ctx))
	check(t, lab.Part(ctx, trunk, line))
	check(t, l.AwaitIdle(ctx))

	await(t, "a record with the call's quality", func() bool {
		return slices.ContainsFunc(exported(t, l), func(record bridge.Call) bool {
			q := record.Callee // a loaded machine adds jitter, which lowers the MOS
			return record.Cause == 16 && q.Codec == "PCMA" && q.Sent > 20 && q.Received > 15 && q.MOS > 3 && strings.HasPrefix(q.MTA, "PS=")
		})
	})
}
