package settings

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"github.com/tandemgw/tandem/internal/bicc/m3ua"
)

// A Transport is how a trunk's signalling reaches its exchange.
type Transport struct {
	// Links are names in [Settings.Links].
	Links []string `json:"links"`
	// OPC and DPC tell exchanges apart and settle dual seizure. A trunk with no
	// M3UA may leave them out, and then has stand-ins that are never sent.
	OPC m3ua.PointCode `json:"opc"`
	DPC m3ua.PointCode `json:"dpc"`
}

const (
	maxPointCode = 1<<24 - 1
	// maxLinks is the number of SLS values.
	maxLinks = 16
)

func (s *Settings) readTransport(t *table, name string) Transport {
	tr := Transport{Links: list(t, "links", `["stp-a", "stp-b"]`, text)}
	var links []int
	if t.has("links") {
		links = s.findLinks(t, tr.Links)
	} else {
		s.readLink(t, name)
		tr.Links, links = []string{name}, []int{len(s.Links) - 1}
	}
	raw := len(links) > 0 && s.Links[links[0]].Raw
	if raw && !t.has("opc") && !t.has("dpc") {
		t.known = append(t.known, "opc", "dpc")
		first := slices.Min(links)
		tr.OPC = m3ua.PointCode(maxPointCode + 1 + 2*first)
		if tr.DPC = tr.OPC + 1; s.Links[first].Listen != nil { // the end that listens counts as the higher
			tr.OPC, tr.DPC = tr.DPC, tr.OPC
		}
	} else {
		faults := len(t.doc.faults)
		if tr.OPC, tr.DPC = pointCode(t, "opc", "100"), pointCode(t, "dpc", "200"); tr.OPC == tr.DPC && len(t.doc.faults) == faults {
			t.fault("dpc", "opc and dpc are the same; write our point code as opc and the exchange's as dpc")
		}
	}
	for _, other := range s.Trunks {
		shared := slices.ContainsFunc(other.Links, func(name string) bool { return slices.Contains(tr.Links, name) })
		if raw && shared && t.has("links") && (other.OPC != tr.OPC || other.DPC != tr.DPC) {
			t.fault("links", fmt.Sprintf("a link with no M3UA reaches one exchange; write the same links, opc and dpc as trunk %q", other.Name))
		}
	}
	return tr
}

// findLinks returns the place in s.Links of each link that a trunk names.
func (s *Settings) findLinks(t *table, names []string) []int {
	for _, key := range linkKeys {
		if _, present := t.take(key); present {
			t.fault(key, fmt.Sprintf("this trunk names its links; move %s to each [[link]]", key))
		}
	}
	return s.namedLinks(t, names)
}

func (s *Settings) namedLinks(t *table, names []string) (found []int) {
	if len(names) == 0 || len(names) > maxLinks {
		t.fault("links", fmt.Sprintf(`it takes 1 to %d links; write, for example, links = ["stp-a", "stp-b"]`, maxLinks))
	}
	for _, name := range names {
		switch i := slices.IndexFunc(s.Links, func(l Link) bool { return l.Name == name }); {
		case i < 0:
			t.fault("links", fmt.Sprintf("no link is named %q; add a [[link]] with name = %[1]q", name))
		case slices.Contains(found, i):
			t.fault("links", fmt.Sprintf("link %q is there twice; write it once", name))
		case len(found) > 0 && s.Links[i].Raw != s.Links[found[0]].Raw:
			t.fault("links", fmt.Sprintf("links %q and %q differ in protocol; write the same for both", s.Links[found[0]].Name, name))
		default:
			found = append(found, i)
		}
	}
	return found
}

// pointCode reads a number, or text.
func pointCode(t *table, key, example string) m3ua.PointCode {
	if _, isText := t.values[key].(string); isText {
		return required(t, key, `"2-100-5"`, structuredPointCode)
	}
	return m3ua.PointCode(required(t, key, example, between(0, maxPointCode)))
}

var threeParts = regexp.MustCompile(`^([0-7])[-.](\d{1,3})[-.]([0-7])$`)

// structuredPointCode reads the zone, area and point of Q.708, which have 3, 8 and 3 bits.
func structuredPointCode(s string) (m3ua.PointCode, error) {
	if parts := threeParts.FindStringSubmatch(s); parts != nil {
		if area, err := strconv.ParseUint(parts[2], 10, 8); err == nil {
			return m3ua.PointCode(parts[1][0]-'0')<<11 | m3ua.PointCode(area)<<3 | m3ua.PointCode(parts[3][0]-'0'), nil
		}
	}
	return 0, fmt.Errorf("%q is not from 0-0-0 to 7-255-7 (any other point code is a number, with no quotes)", s)
}

// Relation names the exchange and our end of it in a way that holds for every node. It is "" with no point codes.
func (t Transport) Relation() string {
	if t.OPC > maxPointCode {
		return ""
	}
	return fmt.Sprintf("%d-%d", t.OPC, t.DPC)
}
