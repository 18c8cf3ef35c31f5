package settings

import (
	"fmt"
	"maps"
	"slices"
)

const maxSettingsFile = 1 << 20

// Load reads a settings file and the lines that it names.
func Load(path string) (*Settings, error) { return loadSections(path) }

// LoadForHost leaves the lines to the plugin.
func LoadForHost(path string) (*Settings, error) {
	return (&Settings{texts: map[string]string{}, forHost: true}).load(path)
}

// loadSections reads only the sections that are named, or with no names all of them.
func loadSections(path string, only ...string) (*Settings, error) {
	return (&Settings{texts: map[string]string{}}).load(path, only...)
}

func (s *Settings) load(path string, only ...string) (*Settings, error) {
	file, err := s.readFile(path, settingsCopy, maxSettingsFile)
	if err != nil {
		return nil, fmt.Errorf("%w; name a settings file, or write one with tandem init", err)
	}
	if file.Guessed != 0 { // a guess could change a password or a path
		return nil, Faults{{path, file.Guessed, "this line is not UTF-8; save the file with the encoding UTF-8"}}
	}
	root, err := parseDocument(path, file.Content)
	if err != nil {
		return nil, err
	}
	maps.DeleteFunc(root.values, func(key string, _ any) bool { return only != nil && !slices.Contains(only, key) })
	s.root, s.digitMap = root, anyNumber
	syntax := len(root.doc.faults)
	linesFile := s.read(root)
	faults := slices.Concat(root.doc.faults[:syntax], slices.DeleteFunc(root.doc.faults[syntax:], func(f Fault) bool { return root.doc.broken[f.Line] }))
	slices.SortStableFunc(faults, func(a, b Fault) int { return a.Line - b.Line })
	if linesFile != "" && !s.forHost {
		faults = append(faults, s.readLinesFile(linesFile)...)
	}
	if len(faults) > 0 {
		return nil, faults
	}
	if s.Cluster != nil && s.NCS != nil {
		s.NCS.groupLines()
	}
	s.warnOfEmergencies()
	s.warnOfPorts()
	return s, nil
}

// read asks for every section.
func (s *Settings) read(root *table) (linesFile string) {
	s.State = optional(root, "state", `"state"`, "", root.file)
	for _, section := range []struct {
		name string
		read func(*table)
	}{
		{"sip", s.readSIP}, {"dialplan", s.readDialPlan}, {"media", s.readMedia}, {"admin", s.readAdmin},
		{"ncs", func(t *table) { linesFile = s.readNCS(t) }}, {"cluster", s.readCluster},
	} {
		if t := root.section(section.name); t != nil {
			section.read(t)
			t.finish()
		}
	}
	if !root.has("media") {
		root.fault("media", `every call needs the relay; add a [media] section with, for example, address = "192.0.2.1"`)
	}
	for _, t := range root.sections("link") {
		s.readLink(t, required(t, "name", `"stp-a"`, text))
		t.finish()
	}
	s.readController(root)
	for _, t := range root.sections("trunk") {
		s.readTrunk(t)
		t.finish()
	}
	s.checkNodeTrunks()
	root.withDefaults("tones", s.readTones)
	root.withDefaults("trace", s.readTrace)
	root.withDefaults("records", s.readRecords)
	root.withDefaults("log", s.readLog)
	if t := root.section("biwf"); t != nil {
		s.readBIWF(t)
		t.finish()
	}
	root.withDefaults("emergency", s.readEmergency)
	root.withDefaults("services", s.readServices)
	for _, t := range root.sections("tariff") {
		s.readTariff(t)
		t.finish()
	}
	root.finish()
	return linesFile
}
