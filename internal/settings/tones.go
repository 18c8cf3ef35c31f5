package settings

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/tandemgw/tandem/internal/media"
)

// Tones is the [tones] section.
type Tones struct {
	Ringback, MusicOnHold *media.Sound
	// Announcements are by Q.850 cause.
	Announcements map[uint8]Announcement
}

// An Announcement is a sound, repeated if need be to last that long.
type Announcement struct {
	Sound *media.Sound
	Lasts time.Duration
}

// toneAnnouncement is how long a tone plays in place of a recording.
const toneAnnouncement = 6 * time.Second

func (s *Settings) readTones(t *table) {
	usual, _ := media.TonesOf("US")
	national := optional(t, "country", `"GB"`, usual, func(country string) (media.Tones, error) {
		if tones, ok := media.TonesOf(country); ok {
			return tones, nil
		}
		return usual, fmt.Errorf("%q is not one of US, GB, ES, DE, FR, JP and MX; other tones go under ringback, busy and so on", country)
	})
	tones := map[string]*media.Sound{}
	for name, text := range map[string]string{"dial": national.Dial, "ringback": national.Ringback, "busy": national.Busy, "congestion": national.Congestion} {
		fallback, _ := media.ParseTone(text)
		tones[name] = optional(t, name, `"425/1000,0/4000"`, fallback, media.ParseTone)
	}
	s.Tones = Tones{Ringback: tones["ringback"], MusicOnHold: optional(t, "music_on_hold", `"music.wav"`, nil, t.recording)}
	section := t.section("announcements")
	if section == nil {
		return
	}
	s.Tones.Announcements = map[uint8]Announcement{}
	for _, key := range slices.Sorted(maps.Keys(section.values)) {
		cause, err := strconv.ParseUint(key, 10, 7)
		if err != nil || cause == 0 {
			section.fault(key, fmt.Sprintf(`%q is not a Q.850 cause; write, for example, 1 = "unallocated.wav"`, key))
		}
		s.Tones.Announcements[uint8(cause)] = required(section, key, `"unallocated.wav" or "busy"`, func(name string) (Announcement, error) {
			if tone := tones[name]; tone != nil {
				return Announcement{tone, toneAnnouncement}, nil
			}
			sound, err := t.recording(name)
			return Announcement{sound, cmp.Or(sound, &media.Sound{}).Duration()}, err
		})
	}
}

func (t *table) recording(name string) (*media.Sound, error) {
	path, err := t.file(name)
	if err != nil {
		return nil, err
	}
	file, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return media.ParseWAV(file)
}
