package asterisk

import (
	"encoding/csv"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"unicode"

	"github.com/tandemgw/tandem/internal/media"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/settings/sheet"
	"github.com/tandemgw/tandem/internal/settings/textfile"
)

const (
	linesFile      = "lines.csv"
	unnumberedFile = "unnumbered.csv"
)

var header = []string{
	"number", "endpoint", "address", "name", "profile", "digits",
	"call_waiting", "three_way", "transfer", "forwarding", "return_call", "do_not_disturb", "pickup_group",
}

func (p *plant) files(top place) []textfile.File {
	var numbered, unnumbered [][]string
	for _, l := range p.lines {
		if l.number != "" {
			numbered = append(numbered, p.row(l))
		} else {
			unnumbered = append(unnumbered, p.row(l))
		}
	}
	files := []textfile.File{{Name: "tandem.toml", Content: p.settings(top)}, {Name: linesFile, Content: table(numbered)}}
	if unnumbered != nil {
		files = append(files, textfile.File{Name: unnumberedFile, Content: table(unnumbered)})
	}
	return files
}

func (p *plant) row(l *line) []string {
	profile := settings.MGCP10
	if l.ncs {
		profile = settings.PacketCable
	}
	if l.immediate != nil {
		p.report.loud(*l.immediate, "immediate", "the line now gets dial tone; write the number that it is to call in the column hot_line")
	}
	group := l.callGroup
	if _, err := strconv.ParseUint(group, 10, 6); (err != nil || group != l.pickupGroup) && group+l.pickupGroup != "" {
		group = ""
		p.report.note(l.place, "callgroup, pickupgroup", "they are carried over only where both name the same one group; fill in the column pickup_group")
	}
	yes := map[bool]string{true: "yes", false: "no"}
	row := []string{
		string(l.number), l.endpoint.String(), l.address, l.name, string(profile), string(l.digits),
		yes[l.callWaiting], yes[l.threeWay], yes[l.transfer], yes[l.forward], yes[l.callBack],
		"yes", // *78 needs no key in Asterisk
		group,
	}
	for i, cell := range row {
		row[i] = sheet.Guard(cell)
	}
	return row
}

func table(rows [][]string) string {
	var text strings.Builder
	_ = csv.NewWriter(&text).WriteAll(append([][]string{header}, rows...)) // a Builder never fails
	if strings.ContainsFunc(text.String(), func(r rune) bool { return r > unicode.MaxASCII }) {
		return "\ufeff" + text.String() // or Excel takes it for a code page
	}
	return text.String()
}

// settingsForm is filled only with addresses, numbers and codecs that have been parsed, never with text from the file.
const settingsForm = `# Imported from Asterisk's mgcp.conf. docs/from-asterisk.md says what is left to do,
# and docs/configuration.md describes every key.

state = "state"

[sip]
listen = "127.0.0.1:5060"          # an address that your SIP server can reach, and a port that it does not use
# proxy = "192.0.2.2:5060"         # where calls to all other numbers go, emergency calls too

[media]
address = "%s"
codecs  = %s
%s
[ncs]
listen = "%s"
lines  = "%s"
%s
[admin]
listen = "127.0.0.1:8080"
`

func (p *plant) settings(top place) string {
	relay := p.addr
	if relay.IsUnspecified() {
		relay = netip.MustParseAddr("127.0.0.1")
		p.report.loud(top, "bindaddr", "it names no one address, so no MTA can send audio yet; write this machine's in [media] address")
	}
	if len(p.codecs) == 0 {
		p.codecs = []media.Codec{media.PCMU}
		p.report.note(top, "allow", "it leaves no codec that tandem has, so PCMU stands in")
	}
	var dscp, allow string
	if p.dscp != nil {
		dscp = fmt.Sprintf("dscp    = %d\n", *p.dscp)
	}
	if p.allow != nil {
		allow = fmt.Sprintf("allow  = %s\n", list(p.allow))
	}
	return fmt.Sprintf(settingsForm, relay, list(p.codecs), dscp, netip.AddrPortFrom(p.addr, p.port), linesFile, allow)
}

func list[T media.Codec | netip.Prefix](values []T) string {
	quoted := make([]string, len(values))
	for i, value := range values {
		quoted[i] = strconv.Quote(fmt.Sprint(value))
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}
