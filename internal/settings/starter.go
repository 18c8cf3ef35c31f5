package settings

import (
	_ "embed"

	"github.com/tandemgw/tandem/internal/settings/textfile"
)

var (
	//go:embed starter/tandem.toml
	starterSettings string
	//go:embed starter/lines.csv
	starterLines string
)

// Starter returns the files that tandem init writes, the settings first.
func Starter() []textfile.File {
	return []textfile.File{{Name: "tandem.toml", Content: starterSettings}, {Name: "lines.csv", Content: starterLines}}
}
