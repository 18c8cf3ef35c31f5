package settings

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/ncs/digitmap"
)

const (
	// anyNumber ends a number with # or a pause.
	anyNumber = "[0-9*]x.T|[0-9*]x.#"
	// northAmerican knows the numbers that cannot go on.
	northAmerican = "[2-9]11|[2-9]xx[2-9]xxxxxx|1[2-9]xxxxxxxxx|" + anyNumber
	// maxDigitMap leaves room for the emergency numbers and star codes in the 2048 octets that an MTA must take (J.162 6.1.5).
	maxDigitMap = 1400
)

func (s *Settings) readDialPlan(t *table) {
	s.DialPlan = dialplan.Plan{
		Country:             optional(t, "country", `"1"`, "", func(s string) (string, error) { return digits(strings.TrimPrefix(s, "+")) }),
		Area:                optional(t, "area", `"202"`, "", digits),
		NationalPrefix:      optional(t, "national_prefix", `"1"`, "", digits),
		InternationalPrefix: optional(t, "international_prefix", `"011"`, "", digits),
		LocalLength:         int(optional(t, "local_length", "7", 7, between(4, 12))),
	}
	if p := &s.DialPlan; p.Country == "1" { // these hold in all of the North American plan
		p.NationalPrefix, p.InternationalPrefix = cmp.Or(p.NationalPrefix, "1"), cmp.Or(p.InternationalPrefix, "011")
		s.digitMap = northAmerican
	}
	s.digitMap = optional(t, "digit_map", `"([2-9]11|[2-9]xxxxxx|1xxxxxxxxxx|011x.T)"`, s.digitMap, func(m string) (string, error) {
		_, err := digitmap.Parse(m)
		if m = strings.Join(strings.Fields(m), ""); err == nil && len(m) > maxDigitMap {
			err = fmt.Errorf("it is longer than %d characters", maxDigitMap)
		}
		return strings.Trim(m, "()"), err
	})
	if s.DialPlan.Country == "1" {
		t.understand("national_prefix", s.DialPlan.NationalPrefix)
		t.understand("international_prefix", s.DialPlan.InternationalPrefix)
	}
	if !t.has("country") && slices.ContainsFunc([]string{"area", "national_prefix", "international_prefix", "local_length"}, t.has) {
		t.fault("country", `country is missing; add, for example, country = "1"`)
	}
}
