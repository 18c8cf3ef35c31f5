package ncs

import (
	"strings"
)

// maxNamePart bounds each half of an endpoint name (7.2.1.3).
const maxNamePart = 255

// An Endpoint names a line of a gateway, as in aaln/1@mta1.example.net, or
// several with a wildcard (6.1.1). Names ignore case, so they are held in lower
// case and can be compared with ==. The zero Endpoint is not valid.
type Endpoint struct{ name string }

// ParseEndpoint reads an endpoint name. The result may share the memory of s.
func ParseEndpoint(s string) (Endpoint, error) {
	local, domain, _ := strings.Cut(s, "@")
	if !isNamePart(local) || !isNamePart(domain) {
		return Endpoint{}, badValue(CodeProtocolError, "%.80q is not an endpoint name such as aaln/1@mta1.example.net", s)
	}
	return Endpoint{strings.ToLower(s)}, nil
}

func isNamePart(s string) bool {
	return s != "" && len(s) <= maxNamePart && every(s, func(c byte) bool { return isVisible(c) && c != '@' })
}

// MustParseEndpoint is like [ParseEndpoint] but panics on a bad name.
func MustParseEndpoint(s string) Endpoint {
	e, err := ParseEndpoint(s)
	if err != nil {
		panic(err)
	}
	return e
}

// IsValid reports whether e is a name at all.
func (e Endpoint) IsValid() bool { return e.name != "" }

// Local returns the name within the gateway, as in aaln/1.
func (e Endpoint) Local() string { return e.name[:max(strings.IndexByte(e.name, '@'), 0)] }

// Domain returns the gateway's name. An IP address keeps its brackets.
func (e Endpoint) Domain() string { return e.name[strings.IndexByte(e.name, '@')+1:] }

// IsWildcard reports whether e stands for all or any of several endpoints.
func (e Endpoint) IsWildcard() bool { return strings.ContainsAny(e.Local(), "*$") }

// IsAnyOf reports whether e leaves the choice of one endpoint to the gateway, as aaln/$ does.
func (e Endpoint) IsAnyOf() bool { return strings.Contains(e.Local(), "$") }

// Admits reports whether other is e, or a name that e's wildcards of either kind stand for.
func (e Endpoint) Admits(other Endpoint) bool {
	return e.Domain() == other.Domain() && covers(strings.ReplaceAll(e.Local(), "$", "*"), other.Local())
}

// Covers reports whether e is other, or an "all of" wildcard that includes it.
func (e Endpoint) Covers(other Endpoint) bool {
	return e == other || e.Domain() == other.Domain() && covers(e.Local(), other.Local())
}

// covers compares two local names, term by term.
func covers(mine, theirs string) bool {
	for mine != theirs {
		if mine == "*" {
			return theirs != "" // a last wildcard stands for every term below it
		}
		term, myRest, more := strings.Cut(mine, "/")
		theirTerm, theirRest, _ := strings.Cut(theirs, "/")
		if !more || term != "*" && term != theirTerm {
			return false
		}
		mine, theirs = myRest, theirRest
	}
	return true
}

// String returns the name as it is sent, or "" for the zero Endpoint.
func (e Endpoint) String() string { return e.name }
