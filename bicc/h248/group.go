package h248

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Group is one session description in a Local or Remote descriptor.
//
// SDP travels in every encoding: BER has a tag for each line (H.248.1 C.11). Properties
// exist only in BER, so in text they are written as the SDP of Q.1950 5.7. Parse gives
// what was on the wire; [Group.AnnexC] gives the same for both.
type Group struct {
	SDP        []string   // lines such as "v=0", without their ends
	Properties Parameters // of Annex C, such as BIR, or of packages
}

// The Annex C properties of Q.1950 5.7. All are octet strings, and may be Choose.
const (
	TMR    Name = "annexc/TMR"    // transmission medium requirement
	USI    Name = "annexc/USI"    // user service information
	ACodec Name = "annexc/ACodec" // organisation, type and configuration (Q.765.5 11.1.7)
	BIR    Name = "annexc/BIR"    // BNC-ID
	NSAP   Name = "annexc/NSAP"   // BIWF address
)

// Line returns the rest of the first SDP line that starts with prefix, such as "a=ptime:".
func (g Group) Line(prefix string) (string, bool) {
	for _, line := range g.SDP {
		if rest, ok := strings.CutPrefix(line, prefix); ok {
			return rest, true
		}
	}
	return "", false
}

// vselNames pairs the organisation and type of Q.765.5 with IANA's names. The first match wins.
var vselNames = []struct {
	codec Value
	name  string
}{
	{"0101", "PCMA"}, {"0102", "PCMU"}, {"0101", "G711"}, {"0105", "G722"}, {"0106", "G723"}, {"0107", "G723"},
	{"0108", "G726-32"}, {"010A", "G728"}, {"010B", "G729"}, {"010C", "G729"}, {"0200", "GSM"}, {"0202", "GSM-EFR"},
	{"0206", "AMR"}, {"0205", "AMR"}, {"0203", "AMR"}, {"020A", "AMR-WB"}, {"0209", "AMR-WB"}, {Choose, "$"},
}

// tmrChannels is Q.1950 Table 1: the channels of 64 kbit/s in each TMR for data.
func tmrChannels(tmr byte) int {
	switch {
	case tmr == 2 || tmr >= 4 && tmr <= 6:
		return 1
	case tmr >= 7 && tmr <= 10:
		return []int{2, 6, 24, 30}[tmr-7]
	case tmr >= 0x10 && tmr <= 0x2a && tmr != 0x13 && tmr != 0x25:
		return int(tmr) - 13
	}
	return 0
}

// AnnexC returns g with the SDP of Q.1950 5.7 turned into Properties, in the order of
// the lines. Lines that say anything else, such as an unknown codec, stay in SDP, and
// an ordinary RTP session is returned as it is.
//
// SDP does not tell speech from 3.1 kHz audio: "m=audio" gives the TMR of speech,
// unless a codec is named.
func (g Group) AnnexC() Group {
	if m, _ := g.Line("m="); strings.Contains(m, "RTP/") {
		return g
	}
	out := Group{Properties: slices.Clone(g.Properties)}
	have := map[Name]bool{"": true}
	for _, p := range g.Properties {
		have[p.Name] = true
	}
	others := g.summary()
	for _, line := range g.SDP {
		if name, v, ok := others.property(line); !ok {
			out.SDP = append(out.SDP, line)
		} else if !have[name] {
			out.Properties, have[name] = append(out.Properties, Set(name, v)), true
		}
	}
	return out
}

// A summary is what the meaning of a line depends on in the rest of its group.
type summary struct {
	named, configured bool  // there is a vsel, a codecconfig
	dataTMR           Value // of m=data and its bandwidth
}

func (g Group) summary() (s summary) {
	_, s.named = g.Line("a=vsel")
	_, s.configured = g.Line("a=codec")
	if _, data := g.Line("m=data"); !data {
		return s
	}
	rate, _ := g.Line("b=AS:")
	for tmr := range byte(0x2b) {
		if n := tmrChannels(tmr); n > 0 && strconv.Itoa(64*n) == rate {
			s.dataTMR = Octets([]byte{tmr})
			break
		}
	}
	return s
}

// property translates one line. It gives no name for a line that adds nothing.
func (s summary) property(line string) (name Name, v Value, ok bool) {
	f := strings.FieldsFunc(line, func(r rune) bool { return r == ' ' || r == '\t' || r == ':' })
	if len(f) == 0 {
		return "", "", true
	}
	octets := func(name Name, digits []string) (Name, Value, bool) {
		v := Value(strings.ToUpper(strings.ReplaceAll(strings.Join(digits, ""), ".", "")))
		if name == BIR && v != Choose && len(v)%2 == 1 { // 5.7.4.2: up to 8 digits
			v = "0" + v
		}
		_, ok := v.Octets()
		return name, v, ok && v != "" || v == Choose
	}
	switch key := strings.ToLower(f[0]); {
	case key == "v=0", strings.HasPrefix(key, "c=") && len(f) == 3 && f[2] == "-":
		return "", "", true
	case strings.HasPrefix(key, "c=") && len(f) > 2 && strings.EqualFold(f[1], "NSAP"):
		return octets(NSAP, f[2:])
	case key == "a=eecid":
		return octets(BIR, f[1:])
	case key == "a=isup_usi":
		return octets(USI, f[1:])
	case key == "a=codecconfig", key == "a=codeconfig":
		return octets(ACodec, f[1:])
	case key == "a=vsel" && len(f) > 1:
		if s.configured { // the configuration names the codec too
			return "", "", true
		}
		for _, c := range vselNames {
			if strings.EqualFold(c.name, f[1]) {
				return ACodec, c.codec, true
			}
		}
	case key == "m=audio", key == "m=-":
		if s.named || key == "m=-" {
			return "", "", true
		}
		return TMR, "00", true
	case key == "m=data", key == "b=as":
		return TMR, s.dataTMR, s.dataTMR != ""
	}
	return "", "", false
}

// Lines returns g as it is written in text: its Properties as the SDP of Q.1950 5.7
// for an IP bearer, and then its SDP. It fails for a property that has no such form.
func (g Group) Lines() ([]string, error) {
	if len(g.Properties) == 0 {
		return g.SDP, nil
	}
	connection, media := "c=IN - -", []string{"m=- - - -"}
	if g.Properties.Get(ACodec) != "" {
		media[0] = "m=audio - - -"
	}
	var attributes []string
	for _, p := range g.Properties {
		if len(p.Values) != 1 || p.Relation != Equal {
			return nil, fmt.Errorf("h248: in SDP, %s takes one value", p.Name)
		}
		v := p.Values[0]
		b, ok := v.Octets()
		switch ok = ok && len(b) > 0 || v == Choose; {
		case ok && p.Name == NSAP:
			connection = "c=IN NSAP " + string(v)
		case ok && p.Name == BIR:
			attributes = append(attributes, "a=eecid:"+string(v))
		case ok && p.Name == USI:
			attributes = append(attributes, "a=isup_usi:"+string(v))
		case ok && p.Name == ACodec:
			attributes = append(attributes, codecLines(v)...)
		case p.Name == TMR && (v == "00" || v == "03"):
			media = []string{"m=audio - - -"}
		case p.Name == TMR && len(b) == 1 && tmrChannels(b[0]) > 0:
			media = []string{"m=data - - -", "b=AS:" + strconv.Itoa(64*tmrChannels(b[0]))}
		default:
			return nil, fmt.Errorf("h248: %s = %q has no form in SDP", p.Name, v)
		}
	}
	rest := slices.DeleteFunc(slices.Clone(g.SDP), func(line string) bool { return line == "v=0" })
	return slices.Concat([]string{"v=0", connection}, media, attributes, rest), nil
}

// codecLines names a codec, and adds its octets unless the name alone gives them back.
func codecLines(codec Value) []string {
	name := ""
	for _, c := range vselNames {
		if name == "" && strings.HasPrefix(string(codec), string(c.codec)) {
			name = c.name
		}
	}
	lines := []string{"a=vsel:" + cmp.Or(name, "-") + " - -"}
	if _, v, _ := (summary{}).property(lines[0]); v != codec {
		lines = append(lines, "a=codecconfig:"+string(codec))
	}
	return lines
}
