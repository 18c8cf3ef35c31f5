package ncs

import (
	"fmt"
	"strings"
)

// maxNamePart bounds each half of an endpoint name (7.2.1.3).
const maxNamePart = 255

// An Endpoint names a line of a gateway, as in aaln/1@mta1.example.net, or
// several with a wildcard (6.1.1). Names ignore case, so they are held in lower
// case and can be compared with ==. The zero Endpoint is not valid.
type Endpoint struct{ local, domain string }

// ParseEndpoint reads an endpoint name.
func ParseEndpoint(s string) (Endpoint, error) {
	local, domain, _ := strings.Cut(s, "@")
	for _, part := range []string{local, domain} {
		if part == "" || len(part) > maxNamePart || !every(part, func(c byte) bool { return isVisible(c) && c != '@' }) {
			return Endpoint{}, fmt.Errorf("%.80q is not an endpoint name such as aaln/1@mta1.example.net", s)
		}
	}
	return Endpoint{strings.ToLower(local), strings.ToLower(domain)}, nil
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
func (e Endpoint) IsValid() bool { return e.local != "" }

// Local returns the name within the gateway, as in aaln/1.
func (e Endpoint) Local() string { return e.local }

// Domain returns the gateway's name. An IP address keeps its brackets.
func (e Endpoint) Domain() string { return e.domain }

// IsWildcard reports whether e stands for all or any of several endpoints.
func (e Endpoint) IsWildcard() bool { return strings.ContainsAny(e.local, "*$") }

// IsAnyOf reports whether e leaves the choice of one endpoint to the gateway, as aaln/$ does.
func (e Endpoint) IsAnyOf() bool { return strings.Contains(e.local, "$") }

// Admits reports whether other is e, or a name that e's wildcards of either kind stand for.
func (e Endpoint) Admits(other Endpoint) bool {
	e.local = strings.ReplaceAll(e.local, "$", "*")
	return e.Covers(other)
}

// Covers reports whether e is other, or an "all of" wildcard that includes it.
func (e Endpoint) Covers(other Endpoint) bool {
	if e.domain != other.domain {
		return false
	}
	for mine, theirs := e.local, other.local; mine != theirs; {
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

func (e Endpoint) String() string { return e.local + "@" + e.domain }
