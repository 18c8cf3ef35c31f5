// Package asterisk turns the mgcp.conf of Asterisk's chan_mgcp into tandem's settings.
// It runs no program and looks up no name.
package asterisk

import (
	"fmt"
	"net/netip"

	"github.com/tandemgw/tandem/internal/settings"
	"github.com/tandemgw/tandem/internal/settings/textfile"
	"github.com/tandemgw/tandem/ncs"
)

// A Result is an import that is ready to be written.
type Result struct {
	// Files has the settings first.
	Files []textfile.File
	Notes []Note
}

// A plant is all that the files describe.
type plant struct {
	general
	features   features // those in force
	gateways   map[string]*gateway
	lines      []*line
	byEndpoint map[ncs.Endpoint]*line
	allow      []netip.Prefix
	report     *report
}

// Import reads an mgcp.conf, and an extensions.conf unless its path is "".
func Import(mgcpPath, extensionsPath string) (*Result, error) {
	p := &plant{
		general: newGeneral(), features: features{digits: settings.DigitsSignalled},
		gateways: map[string]*gateway{}, byEndpoint: map[ncs.Endpoint]*line{}, report: &report{index: map[[2]string]int{}},
	}
	sections, err := readConf(mgcpPath, p.report)
	if err != nil {
		return nil, err
	}
	for _, s := range sections {
		if s.name == "general" {
			p.read(s, p.report)
		} else {
			p.readGateway(s)
		}
	}
	switch p.locate(); {
	case len(p.lines) > settings.MaxLines:
		return nil, fmt.Errorf("%s has more than %d lines; import fewer gateways at once", mgcpPath, settings.MaxLines)
	case len(p.lines) == 0:
		var why string
		for _, n := range p.report.sorted() {
			if n.Loud {
				why += n.String() + "\n"
				break
			}
		}
		return nil, fmt.Errorf("%s%s has no gateway with a host and a line; name an mgcp.conf", why, mgcpPath)
	}
	var dialPlan []*section
	if extensionsPath != "" {
		if dialPlan, err = readConf(extensionsPath, p.report); err != nil {
			return nil, err
		}
	}
	p.number(p.readExtensions(dialPlan))
	files := p.files(place{mgcpPath, 1})
	return &Result{Files: files, Notes: p.report.sorted()}, nil
}
