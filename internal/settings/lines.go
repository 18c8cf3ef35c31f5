package settings

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/settings/sheet"
	"github.com/tandemgw/tandem/internal/settings/textfile"
	"github.com/tandemgw/tandem/ncs"
)

const (
	maxLinesFile = 256 << 20
	// MaxLines is the most rows that lines.csv may have.
	MaxLines = 1_000_000
	// MaxText is the longest name or location, in bytes.
	MaxText = 256
)

func (s *Settings) readLinesFile(path string) Faults {
	text, err := s.readFile(path, linesFileCopy, maxLinesFile)
	if err != nil {
		return Faults{{path, 1, err.Error() + "; name a CSV file that tandem can read"}}
	}
	return s.readLines(path, text)
}

// readLines reads lines.csv into s.NCS.
func (s *Settings) readLines(path string, text textfile.Text) Faults {
	header, separator, found := sheet.FindHeader(text.Content, isHeader)
	if !found {
		return Faults{{path, 1, "no row at the top names the columns number and endpoint; write number,endpoint,address,name as the first"}}
	}
	r := &row{path: path}
	if r.Line = text.Guessed; r.Line != 0 {
		r.warn("this is not UTF-8, and is read as Windows-1252; if names come out wrong, save the file as CSV UTF-8")
	}
	r.readHeader(header)
	expected := min(strings.Count(text.Content, "@"), strings.Count(text.Content, "\n")+1, MaxLines)
	numbers, endpoints, lines := make(map[dialplan.Key]int, expected), make(map[ncs.Endpoint]int, expected), make([]Line, 0, expected)
	var hot hotLines
	for r.Row = range sheet.Rows(text.Content, separator) {
		if len(r.faults) < MaxLines && !r.isLine(header) {
			continue
		}
		if len(lines) == MaxLines || len(r.faults) >= MaxLines {
			r.fault(fmt.Sprintf("a file has at most %d lines; give the rest to another tandem", MaxLines))
			break
		}
		line := s.readLine(r)
		claim(r, numbers, s.DialPlan.Key(line.Number), "number")
		claim(r, endpoints, line.Endpoint, "endpoint")
		hot.note(s, &line, r.Line)
		lines = append(lines, line)
	}
	if r.Line = header.Line; len(lines) == 0 {
		r.warn("there are no lines below the header; add a row for each")
	}
	s.NCS.Lines = lines
	s.Warnings = slices.Concat(s.Warnings, r.warnings, hot.warning(path))
	return r.faults
}

// isLine passes over titles and empty rows, and reports a row that cannot be read.
func (r *row) isLine(header sheet.Row) bool {
	switch {
	case r.Line < header.Line:
		number, _ := after(sheet.Number, dialplan.Parse)(r.get("number"))
		if number != "" && strings.Contains(r.raw("endpoint"), "@") { // as when the header was sorted with the rest
			r.fault(fmt.Sprintf("this row is above the header, which is on line %d; move the header to the top", header.Line))
		}
	case r.Err != nil:
		r.fault(r.Err.Error() + `; put the cell in quotes and double each quote in it, as in "Ann ""Red"" Lee"`)
	case r.overflows():
		r.fault(`the row has more cells than the header; put a cell with a separator in quotes, as in "Lee, Ann"`)
	default:
		return !r.isEmpty() && !slices.Equal(r.Cells, header.Cells) // files that were joined repeat it
	}
	return false
}

// claim reports a value that an earlier row has. A zero value has had its fault.
func claim[K comparable](r *row, lines map[K]int, value K, column string) {
	var zero K
	if first := lines[value]; first != 0 {
		r.fault(fmt.Sprintf("line %d has the %s %v already; give this one another", first, column, value))
	} else if value != zero {
		lines[value] = r.Line
	}
}

func (s *Settings) number(text string) (dialplan.Number, error) {
	return after(sheet.Number, s.DialPlan.Normalise)(text)
}

func (s *Settings) readLine(r *row) Line {
	line := Line{
		Number:   cell(r, "number", "5550100", s.number),
		Endpoint: cell(r, "endpoint", "aaln/1@mta1.example.net", oneEndpoint),
		Name:     cell(r, "name", "Front desk", shortText),
		Redirect: cell(r, "redirect", "ca@agent2.example.net:2727", orEmpty("", notifiedEntity)),
		Location: cell(r, "location", "a street address, a number or a URI", after(sheet.Code, shortText)),
	}
	line.Address = cell(r, "address", "192.0.2.21, 192.0.2.21:2427 or dynamic", func(address string) (Address, error) {
		switch {
		case strings.EqualFold(address, "dynamic") && len(s.NCS.Allow) == 0:
			return Address{}, errors.New("a dynamic line needs the networks in [ncs] allow")
		case strings.EqualFold(address, "dynamic"):
			return Address{Dynamic: true}, nil
		case address == "" && !line.Endpoint.IsValid():
			return Address{}, nil
		}
		return ParseAddress(cmp.Or(address, line.Endpoint.Domain()))
	})
	line.Subscription = s.subscription(r)
	user := cell(r, "sip_user", "5550100", sheet.Code)
	summary := cell(r, "message_waiting", "yes or no", yesOrNo)
	switch password := strings.TrimSpace(r.raw("sip_password")); {
	case password != "":
		line.Account = &Account{User: cmp.Or(user, string(line.Number)), MessageSummary: summary}
		line.Account.Password = cell(r, "sip_password", "env:NAME, file:path, or text: and then the password", func(string) (string, error) {
			return s.root.secretCell(password)
		})
	case user != "" || summary:
		r.fault("sip_user and message_waiting are for a line that registers; fill in sip_password too")
	}
	return line
}

// ParseAddress reads where an MTA is: an IP address or a host name, with or without a port.
func ParseAddress(s string) (Address, error) { return splitHost(s, ncs.GatewayPort) }

func oneEndpoint(name string) (ncs.Endpoint, error) {
	e, err := ncs.ParseEndpoint(strings.TrimPrefix(name, "'"))
	if fault, ok := errors.AsType[*ncs.ParseError](err); ok {
		return e, errors.New(fault.Reason)
	}
	if e.IsWildcard() {
		return ncs.Endpoint{}, fmt.Errorf("%q names more than one line", name)
	}
	return e, err
}

func shortText(s string) (string, error) {
	if len(s) > MaxText {
		return "", fmt.Errorf("it is longer than %d bytes", MaxText)
	}
	return s, nil
}
