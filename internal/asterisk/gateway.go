package asterisk

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/tandemgw/tandem/internal/dialplan"
	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/settings/sheet"
	"github.com/tandemgw/tandem/ncs"
)

// A gateway is an MTA: all the sections of one name.
type gateway struct {
	place
	domain, host, port string
	permitted          []netip.Prefix
	defaultIP          netip.Addr
}

// A line has the features that were in force where it was made.
type line struct {
	place
	features
	gateway  *gateway
	endpoint ncs.Endpoint
	address  string
	number   dialplan.Number
}

// features are the line keys. They carry over from line to line, and from section to section.
type features struct {
	name     string
	callerID dialplan.Number
	// own is false once an earlier line has had this caller id.
	own bool

	digits                                                  settings.DigitMode
	ncs, callWaiting, threeWay, transfer, forward, callBack bool
	callGroup, pickupGroup                                  string
	immediate                                               *place
}

// set reports whether e is a line key that tandem has a use for. With no report it says nothing.
func (f *features) set(e entry, report *report) bool {
	on := isTrue(e.value)
	var where *place
	if on {
		where = &e.place
	}
	switch e.key {
	case "callerid":
		f.name, f.callerID = splitCallerID(e.value)
		if f.own = true; len(f.name) > settings.MaxText && report != nil {
			f.name = strings.ToValidUTF8(f.name[:settings.MaxText], "")
			report.note(e.place, e.key, fmt.Sprintf("the name was cut to %d bytes", settings.MaxText))
		}
	case "dtmfmode":
		f.setDigits(e, report)
	case "ncs":
		f.ncs = on
	case "callwaiting":
		f.callWaiting = on
	case "threewaycalling":
		f.threeWay = on
	case "transfer":
		f.transfer = on
	case "cancallforward":
		f.forward = on
	case "callreturn":
		f.callBack = on
	case "callgroup":
		f.callGroup = e.value
	case "pickupgroup":
		f.pickupGroup = e.value
	case "immediate":
		f.immediate = where
	default:
		return false
	}
	return true
}

func (f *features) setDigits(e entry, report *report) {
	switch strings.ToLower(e.value) {
	case "none":
		f.digits = settings.DigitsSignalled
	case "rfc2833":
		f.digits = settings.DigitsAsEvents
	case "inband", "hybrid":
		f.digits = settings.DigitsInBand
	default:
		if f.digits = settings.DigitsSignalled; report != nil {
			report.note(e.place, e.key, fmt.Sprintf("%q is no mode, and was taken for none", e.value))
		}
	}
}

// splitCallerID reads "Name" <number>, or either alone.
func splitCallerID(value string) (name string, number dialplan.Number) {
	if strings.EqualFold(value, "asreceived") {
		return "", ""
	}
	name = value
	if i := strings.LastIndexByte(value, '<'); i >= 0 && !strings.Contains(value[i:], `"`) {
		digits, _, _ := strings.Cut(value[i+1:], ">")
		name, number = strings.TrimSpace(value[:i]), dialled(digits)
	} else if number = dialled(value); number != "" {
		return "", number
	}
	if len(name) >= 2 && name[0] == '"' && name[len(name)-1] == '"' {
		name = strings.NewReplacer(`\"`, `"`, `\\`, `\`).Replace(name[1 : len(name)-1])
	}
	return sheet.Plain(name), number
}

// dialled returns "" for what cannot be a line's number.
func dialled(text string) dialplan.Number {
	number, _ := dialplan.Parse(text)
	if !strings.ContainsAny(string(number), "0123456789") {
		return ""
	}
	return number
}

// domain puts an IPv4 address in brackets, as Asterisk sends it.
func domain(name string) string {
	if addr, err := netip.ParseAddr(name); err == nil && addr.Is4() {
		return "[" + name + "]"
	}
	return name
}

func (p *plant) readGateway(s *section) {
	name := domain(s.name)
	g := p.gateways[name]
	if g == nil {
		g = &gateway{place: s.place, domain: name}
		p.gateways[name] = g
	}
	for _, e := range s.entries {
		switch e.key {
		case "host":
			g.host = strings.ToLower(e.value)
		case "port":
			g.port = e.value
		case "permit":
			if network, ok := parseNetwork(e.value); ok {
				g.permitted = append(g.permitted, network)
			} else {
				p.report.note(e.place, e.key, fmt.Sprintf("%q is not a network", e.value))
			}
		case "defaultip":
			g.defaultIP, _ = netip.ParseAddr(e.value)
			noteLeftBehind(e, p.report)
		case "trunk":
			p.report.note(e.place, e.key, "it has become a line, which can be called too")
			fallthrough
		case "line":
			p.addLine(g, e)
		default:
			if !p.features.set(e, p.report) {
				noteLeftBehind(e, p.report)
			}
		}
	}
}

func noteLeftBehind(e entry, report *report) {
	if e.key == "pktcgatealloc" && isTrue(e.value) {
		report.loud(e.place, e.key, "TANDEM SETS NO D-QOS GATES. Unless your SIP server gets them from the CMTS, these lines' calls "+
			"go as best effort, or fail where the CMTS demands a gate; test before you move a subscriber")
		return
	}
	report.note(e.place, e.key, leftBehind(e.key))
}

func (p *plant) addLine(g *gateway, e entry) {
	endpoint, err := ncs.ParseEndpoint(e.value + "@" + g.domain)
	switch {
	case err != nil || endpoint.IsWildcard() || sheet.Guard(e.value) != e.value:
		p.report.loud(e.place, e.key, fmt.Sprintf("%q is not the name of one line, and was left out", e.value+"@"+g.domain))
	case p.byEndpoint[endpoint] != nil:
		p.report.note(e.place, e.key, fmt.Sprintf("%s is there twice, and the first stands", endpoint))
	default:
		l := &line{place: e.place, features: p.features, gateway: g, endpoint: endpoint}
		p.lines, p.byEndpoint[endpoint] = append(p.lines, l), l
		p.features.own = false
	}
}

// parseNetwork reads an address, alone or with a length or a dotted mask.
func parseNetwork(s string) (netip.Prefix, bool) {
	host, mask, _ := strings.Cut(s, "/")
	addr, err := netip.ParseAddr(host)
	if err != nil {
		return netip.Prefix{}, false
	}
	if dotted, err := netip.ParseAddr(mask); err == nil {
		ones, bits := net.IPMask(dotted.AsSlice()).Size()
		if bits != addr.BitLen() {
			return netip.Prefix{}, false
		}
		mask = strconv.Itoa(ones)
	}
	network, err := netip.ParsePrefix(host + "/" + cmp.Or(mask, strconv.Itoa(addr.BitLen())))
	return network.Masked(), err == nil
}

// locate gives each line its address, and leaves out those that Asterisk would have dropped.
func (p *plant) locate() {
	networks := map[netip.Prefix]bool{}
	seen := map[*gateway]bool{}
	p.lines = slices.DeleteFunc(p.lines, func(l *line) bool {
		g := l.gateway
		first := !seen[g]
		seen[g] = true
		if l.address = g.host; g.host == "dynamic" {
			if first {
				p.admit(g, networks)
			}
			return false
		}
		if g.port != "" {
			l.address = net.JoinHostPort(g.host, g.port)
		}
		if _, err := settings.ParseAddress(l.address); err != nil {
			if delete(p.byEndpoint, l.endpoint); first {
				p.report.loud(g.place, "host", fmt.Sprintf("gateway %q has no host and port that can be used, so its lines were left out", g.domain))
			}
			return true
		}
		if first && g.permitted != nil {
			p.report.note(g.place, "permit", "a line with an address takes commands from that address alone")
		}
		return false
	})
	for network := range networks {
		p.allow = append(p.allow, network)
	}
	slices.SortFunc(p.allow, netip.Prefix.Compare)
}

// admit adds the networks that a dynamic gateway may be in. Asterisk takes it from anywhere, and tandem must be told.
func (p *plant) admit(g *gateway, networks map[netip.Prefix]bool) {
	if g.port != "" {
		p.report.note(g.place, "port", "a dynamic gateway's port is learnt with its address")
	}
	for _, network := range g.permitted {
		if networks[network] = true; network.Bits() == 0 {
			p.report.loud(g.place, "permit", "[ncs] allow now lets any address claim a dynamic line; narrow it to your MTAs' networks")
		}
	}
	if g.permitted != nil {
		p.report.note(g.place, "permit", "tandem enforces it, as [ncs] allow, which all dynamic lines share")
		return
	}
	stopgap := netip.MustParsePrefix("127.0.0.0/8")
	if g.defaultIP.Is4() {
		stopgap = netip.PrefixFrom(g.defaultIP, g.defaultIP.BitLen())
	}
	networks[stopgap] = true
	p.report.loud(g.place, "host", "a dynamic gateway has no permit, and is refused unless it is in [ncs] allow; write your MTAs' networks there")
}
