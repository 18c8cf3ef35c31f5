package settings

import (
	"time"
)

// Records is the [records] section.
type Records struct {
	// Keep is how long a call's record is kept, and Most how many are.
	Keep time.Duration
	Most int
}

func (s *Settings) readRecords(t *table) {
	const day = 24 * time.Hour
	s.Records = Records{
		Keep: day * time.Duration(optional(t, "days", "90", 30, between(1, 36500))),
		Most: int(optional(t, "limit", "1000000", 1_000_000, between(1, 1<<30))),
	}
}
