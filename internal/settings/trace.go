package settings

// Trace is the [trace] section.
type Trace struct {
	// Memory is how many bytes the traces of calls may take.
	Memory int
}

func (s *Settings) readTrace(t *table) {
	s.Trace.Memory = int(optional(t, "megabytes", "32", 32, between(1, 1<<16))) << 20
}
