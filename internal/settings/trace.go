package settings

// Trace is the [trace] section.
type Trace struct {
	// Memory is how many bytes the traces of calls may take.
	Memory int
	// HEP is the collector that gets every message. Its port is 0 if there is none.
	HEP         Address
	HEPID       uint32
	HEPPassword string
}

func (s *Settings) readTrace(t *table) {
	if !t.has("hep") && (t.has("hep_id") || t.has("hep_password")) {
		t.fault("hep", `hep is missing, so hep_id and hep_password do nothing; add, for example, hep = "192.0.2.9:9060"`)
	}
	s.Trace = Trace{
		Memory:      int(optional(t, "megabytes", "32", 32, between(1, 1<<16))) << 20,
		HEP:         optional(t, "hep", `"192.0.2.9:9060"`, Address{}, hostAndPort),
		HEPID:       uint32(optional(t, "hep_id", "2001", 2001, between(0, 1<<32-1))),
		HEPPassword: t.secret("hep_password"),
	}
}
