package admin

import (
	"strings"

	"github.com/tandemgw/tandem/plugin"
)

// A namedCause is a Q.850 cause for which tandem has a name.
type namedCause struct {
	Cause int    `json:"cause"`
	Name  string `json:"name"`
}

func causes() (named []namedCause) {
	for cause := range 128 {
		if _, name, ok := strings.Cut(plugin.Cause(cause).Error(), "("); ok {
			named = append(named, namedCause{cause, strings.TrimSuffix(name, ")")})
		}
	}
	return named
}
