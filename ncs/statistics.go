package ncs

import (
	"strconv"
	"strings"
)

// Statistics are the connection parameters of Table 11.
type Statistics struct {
	PacketsSent, OctetsSent         int64
	PacketsReceived, OctetsReceived int64
	PacketsLost                     int64 // negative if packets were doubled
	Jitter, Latency                 int64 // in milliseconds

	// Remote is what the other end reported by RTCP, or nil.
	Remote *RemoteStatistics
	// Extensions are the other entries, as they were read.
	Extensions []string
}

// RemoteStatistics are the PC/R connection parameters.
type RemoteStatistics struct{ PacketsSent, OctetsSent, PacketsLost, Jitter int64 }

type counter struct {
	name  string
	value *int64
}

func (s *Statistics) counters() []counter {
	list := []counter{
		{"PS", &s.PacketsSent}, {"OS", &s.OctetsSent}, {"PR", &s.PacketsReceived}, {"OR", &s.OctetsReceived},
		{"PL", &s.PacketsLost}, {"JI", &s.Jitter}, {"LA", &s.Latency},
	}
	if r := s.Remote; r != nil {
		list = append(list, counter{"PC/RPS", &r.PacketsSent}, counter{"PC/ROS", &r.OctetsSent}, counter{"PC/RPL", &r.PacketsLost}, counter{"PC/RJI", &r.Jitter})
	}
	return list
}

// ParseStatistics reads the value of a P: line. With an error, it still returns all that it could read.
func ParseStatistics(text string) (s Statistics, err error) {
	if strings.Contains(strings.ToUpper(text), "PC/R") {
		s.Remote = new(RemoteStatistics)
	}
	counters := s.counters()
entries:
	for _, entry := range fields(text, ",") {
		name, value, _ := strings.Cut(entry, "=")
		name = strings.TrimSpace(name)
		for _, c := range counters {
			if !strings.EqualFold(name, c.name) {
				continue
			}
			if n, bad := strconv.ParseInt(strings.TrimSpace(value), 10, 64); bad == nil {
				*c.value = n
			} else {
				err = badValue(CodeProtocolError, "connection parameter %.40q is not a number", entry)
			}
			continue entries
		}
		s.Extensions = append(s.Extensions, entry)
	}
	return s, err
}

// String returns the value of a P: line.
func (s Statistics) String() string {
	b := make([]byte, 0, 256) // each entry with a separator before it
	for _, c := range s.counters() {
		b = strconv.AppendInt(append(append(append(b, ", "...), c.name...), '='), *c.value, 10)
	}
	for _, entry := range s.Extensions {
		b = append(append(b, ", "...), entry...)
	}
	return strings.TrimPrefix(string(b), ", ")
}
