// Package settings reads tandem.toml and lines.csv into an immutable snapshot.
// It reports every fault at once, each with its file, its line and a remedy.
package settings

import (
	"fmt"
	"strings"

	"github.com/tandemgw/tandem/internal/dialplan"
)

// Settings is a whole settings file. A section that was left out is nil, and off.
type Settings struct {
	// State is the folder for what outlives a restart; "" keeps nothing.
	State      string
	SIP        *SIP
	DialPlan   dialplan.Plan
	Media      Media
	Tones      Tones
	NCS        *NCS
	Emergency  Emergency
	Links      []Link
	Controller *Controller
	Trunks     []Trunk
	Admin      *Admin
	Trace      Trace
	Records    Records
	Log        Log
	BIWF       *BIWF
	Cluster    *Cluster

	// Warnings are about what is allowed but may not be meant, such as a line with no emergency route.
	Warnings []Fault

	root     *table
	digitMap string
	texts    map[string]string // by the name of their copies, until those are made
	forHost  bool
	copies   string // the folder to read in place of the real files
}

// Unusable reports that the address under a key, such as "ncs.listen", could not be opened.
func (s *Settings) Unusable(key string, err error) error { return s.root.unusable(key, err) }

func (t *table) unusable(key string, err error) error {
	return Faults{{t.doc.path, t.line(key), err.Error() + "; write an address of this machine, and a port that is free"}}
}

// A Fault is one thing wrong in a file.
type Fault struct {
	File string
	Line int
	Text string // what is wrong, and what to write instead
}

func (f Fault) String() string { return fmt.Sprintf("%s:%d: %s", f.File, f.Line, f.Text) }

// Faults is the error that [Load] returns for files that it could open.
type Faults []Fault

// maxShown keeps a wrong file of 100,000 lines from filling the terminal.
const maxShown = 50

func (fs Faults) Error() string {
	var lines []string
	for _, f := range fs[:min(len(fs), maxShown)] {
		lines = append(lines, f.String())
	}
	if len(fs) > maxShown {
		lines = append(lines, fmt.Sprintf("and %d more, which tandem check lists", len(fs)-maxShown))
	}
	return strings.Join(lines, "\n")
}
