package digitmap_test

import (
	"fmt"
	"log"

	"github.com/tandemgw/tandem/ncs/digitmap"
)

func Example() {
	m, err := digitmap.Parse("(0T|911|[2-8]xxxxxx|011x.T)")
	if err != nil {
		log.Fatal(err)
	}
	for _, dialled := range []string{"91", "911", "92", "0", "0T"} {
		if result := m.Match(dialled); result == digitmap.Incomplete {
			fmt.Println(dialled, result, m.Timeout(dialled))
		} else {
			fmt.Println(dialled, result)
		}
	}
	// Output:
	// 91 incomplete 16s
	// 911 match
	// 92 mismatch
	// 0 incomplete 4s
	// 0T match
}
