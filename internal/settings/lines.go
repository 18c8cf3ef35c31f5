package settings

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/ncs"
)

var columns = []string{
	"number", "endpoint", "address", "name", "route", "sip_user", "sip_password", "message_waiting",
	"profile", "digits", "redirect", "location", "time_zone", "metering", "barred", "hot_line", "pickup_group",
	"hide_number", "call_waiting", "three_way", "transfer", "forwarding", "do_not_disturb", "return_call", "reject_anonymous", "block_caller",
	"forward_always", "forward_busy", "forward_no_answer", "forward_unreachable",
}

// readLines reads lines.csv into s.NCS.
func (s *Settings) readLines(path string) (faults Faults) {
	content, err := readText(path)
	if err != nil {
		return Faults{{path, 1, err.Error() + "; name a CSV file that tandem can read"}}
	}
	r := csv.NewReader(bytes.NewReader(content))
	r.FieldsPerRecord, r.TrimLeadingSpace = -1, true
	header, _ := r.Read()
	for i, name := range header {
		header[i] = strings.ToLower(strings.TrimSpace(name))
	}
	if !slices.Contains(header, "number") || !slices.Contains(header, "endpoint") {
		return Faults{{path, 1, "the first row must name the columns; write number,endpoint,address,name"}}
	}
	for _, name := range header { // other columns are the operator's own, but a near miss would silently change every line
		if nearest := nearestOf(columns, name); name != nearest && distance(name, nearest) == 1 && !slices.Contains(header, nearest) {
			faults = append(faults, Fault{path, 1, fmt.Sprintf("%q is not a column; write %q", name, nearest)})
		}
	}
	numbers, endpoints := map[dialplan.Key]int{}, map[ncs.Endpoint]int{}
	for {
		cells, err := r.Read()
		if errors.Is(err, io.EOF) {
			return faults
		} else if syntax, ok := errors.AsType[*csv.ParseError](err); ok {
			faults = append(faults, Fault{path, syntax.StartLine, syntax.Err.Error() + `; put the cell in quotes and double each quote in it, as in "Ann ""Red"" Lee"`})
			continue
		}
		if strings.TrimSpace(strings.Join(cells, "")) == "" {
			continue
		}
		at, _ := r.FieldPos(0)
		row := row{header: header, cells: cells}
		if len(cells) > len(header) && strings.Join(cells[len(header):], "") != "" {
			row.fault(`the row has more cells than the header; put a cell with a comma in quotes, as in "Lee, Ann"`)
		}
		line := s.readLine(&row)
		if key := s.DialPlan.Key(line.Number); len(row.faults) == 0 {
			if first := numbers[key]; first != 0 {
				row.fault(fmt.Sprintf("line %d has the number %s already; give this one another", first, line.Number))
			}
			if first := endpoints[line.Endpoint]; first != 0 {
				row.fault(fmt.Sprintf("line %d has the endpoint %s already; give this one another", first, line.Endpoint))
			}
			numbers[key], endpoints[line.Endpoint] = at, at
		}
		for _, text := range row.faults {
			faults = append(faults, Fault{path, at, text})
		}
		s.NCS.Lines = append(s.NCS.Lines, line)
	}
}

type row struct{ header, cells, faults []string }

func (r *row) fault(text string) { r.faults = append(r.faults, text) }

func (r *row) get(column string) string {
	if i := slices.Index(r.header, column); i >= 0 && i < len(r.cells) {
		return strings.ToValidUTF8(strings.TrimSpace(r.cells[i]), "\uFFFD")
	}
	return ""
}

func cell[T any](r *row, column, example string, parse func(string) (T, error)) T {
	value, err := parse(r.get(column))
	if err != nil {
		r.fault(fmt.Sprintf("%s: %v; write, for example, %s", column, err, example))
	}
	return value
}

func (s *Settings) readLine(r *row) Line {
	line := Line{
		Number: cell(r, "number", "5550100", s.DialPlan.Normalise),
		Name:   r.get("name"),
		Endpoint: cell(r, "endpoint", "aaln/1@mta1.example.net", func(name string) (ncs.Endpoint, error) {
			e, err := ncs.ParseEndpoint(name)
			if e.IsWildcard() {
				err = fmt.Errorf("%q names more than one line", name)
			}
			return e, err
		}),
		ViaHost: cell(r, "route", "host, or leave it empty", func(route string) (bool, error) {
			_, err := oneOf("host", "")(route)
			return route != "", err
		}),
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
		return splitHost(cmp.Or(address, line.Endpoint.Domain()), ncs.GatewayPort)
	})
	line.Profile = cell(r, "profile", "packetcable, or leave it empty", orEmpty(s.NCS.profile, parseProfile))
	line.Digits = cell(r, "digits", "in-band, events or signal", orEmpty(DigitsInBand, oneOf(DigitsInBand, DigitsAsEvents, DigitsSignalled)))
	line.Redirect = cell(r, "redirect", "ca@agent2.example.net:2727", orEmpty("", notifiedEntity))
	line.Zone = cell(r, "time_zone", "America/New_York", orEmpty(s.NCS.Zone, s.NCS.zone))
	line.Location = cell(r, "location", "a street address, a number or a URI", orEmpty("", location))
	s.readSubscription(r, &line)
	account := Account{
		User:           cmp.Or(r.get("sip_user"), string(line.Number)),
		Password:       r.get("sip_password"),
		MessageSummary: cell(r, "message_waiting", "yes or no", yesOrNo),
	}
	switch {
	case account.Password != "":
		line.Account = &account
	case r.get("sip_user") != "" || account.MessageSummary:
		r.fault("sip_user and message_waiting are for a line that registers; fill in sip_password too")
	}
	return line
}

// orEmpty gives an empty cell a value.
func orEmpty[T any](empty T, parse func(string) (T, error)) func(string) (T, error) {
	return func(s string) (T, error) {
		if s == "" {
			return empty, nil
		}
		return parse(s)
	}
}

func yesOrNo(s string) (bool, error) {
	switch strings.ToLower(s) {
	case "yes", "y", "true", "1", "on":
		return true, nil
	case "no", "n", "false", "0", "off", "":
		return false, nil
	}
	return false, fmt.Errorf("%q is neither yes nor no", s)
}
