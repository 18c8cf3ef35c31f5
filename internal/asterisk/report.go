package asterisk

import (
	"fmt"
	"slices"

	"github.com/tandemgw/tandem/internal/settings/sheet"
)

// A Note is something that was not carried over as it stood.
type Note struct {
	// Where is the file and line of the first of Count places that it holds for.
	Where string
	Count int
	// Key is Asterisk's, where there is one.
	Key, Text string
	// Loud marks what can leave a line without service.
	Loud bool
}

func (n Note) String() string {
	text := fmt.Sprintf("%s: %s: %s", n.Where, n.Key, n.Text)
	if n.Count > 1 {
		text += fmt.Sprintf(" (%d places)", n.Count)
	}
	if n.Loud {
		text = "WARNING: " + text
	}
	return sheet.Plain(text) // no control character reaches a terminal or a comment
}

// A report says each thing once.
type report struct {
	notes []Note
	index map[[2]string]int
}

func (r *report) note(at place, key, text string) { r.add(at, Note{Key: key, Text: text}) }
func (r *report) loud(at place, key, text string) { r.add(at, Note{Key: key, Text: text, Loud: true}) }

func (r *report) add(at place, n Note) {
	id := [2]string{n.Key, n.Text}
	if _, said := r.index[id]; !said {
		n.Where = at.String()
		r.index[id], r.notes = len(r.notes), append(r.notes, n)
	}
	r.notes[r.index[id]].Count++
}

// sorted puts the loud ones last, where they stay on the screen.
func (r *report) sorted() []Note {
	quiet := slices.DeleteFunc(slices.Clone(r.notes), func(n Note) bool { return n.Loud })
	return append(quiet, slices.DeleteFunc(slices.Clone(r.notes), func(n Note) bool { return !n.Loud })...)
}

// leftBehind says why a key has no place in tandem's settings.
func leftBehind(key string) string {
	switch key {
	case "context":
		return "the dial plan is not carried over, so a line may dial any number; limit it with the column barred, or route"
	case "directmedia", "canreinvite", "nat", "singlepath":
		return "audio always passes through tandem's relay"
	case "mailbox", "hasvoicemail":
		return "voice mail is the SIP server's; see the columns message_waiting and forward_no_answer"
	case "wcardep":
		return "wildcard restarts need no setting"
	case "slowsequence":
		return "a line always has one command outstanding at a time"
	case "defaultip":
		return "a dynamic line is unreachable until its MTA has called in once; its address is then kept in the state folder"
	case "deny":
		return "[ncs] allow has no exceptions; narrow it instead"
	case "firstdigittimeout", "gendigittimeout", "matchdigittimeout":
		return "the MTA collects the digits, by [dialplan] digit_map and its own timers"
	case "musiconhold":
		return "all lines share [tones] music_on_hold"
	case "accountcode", "amaflags":
		return "every call has a record, under the line's number"
	case "jbenable", "jbforce", "jbmaxsize", "jbresyncthreshold", "jbimpl", "jbtargetextra", "jblog":
		return "tandem has no jitter buffer to set"
	case "tos", "cos", "cos_audio":
		return "only the DSCP of audio can be set, in [media] dscp"
	}
	return "tandem has nothing like it"
}
