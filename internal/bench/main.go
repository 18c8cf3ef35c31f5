//go:build linux

// Command bench runs tandem and its peers under the same load, in turn, and prints
// the table of docs/performance.md. make bench runs it from the top of the tree.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"regexp"
	"time"

	"github.com/tandemgw/tandem/internal/test/load"
)

var (
	binary  = flag.String("tandem", "bin/tandem", "the built binary")
	only    = flag.String("run", "", "run only the benchmarks that match: relay, capacity, offload, calls, memory, h248, parse")
	rounds  = flag.Int("rounds", 5, "how often each contender takes its turn")
	verbose = flag.Bool("v", false, "print the figures of each turn")
	lasting = flag.Duration("time", 4*time.Second, "how long a turn is measured")
)

func main() {
	log.SetFlags(0)
	flag.Parse()
	if err := run(); err != nil {
		log.Fatal("bench: ", err)
	}
}

func run() error {
	wanted, err := regexp.Compile(*only)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	if again, err := runIsolated(); again || err != nil {
		return err
	}
	fmt.Println("| What | tandem | Peer | Ratio | Target | Met |\n|---|---|---|---|---|---|")
	for _, b := range []struct {
		name string
		run  func(context.Context) error
	}{
		{"relay", relay}, {"capacity", capacity}, {"offload", offload}, {"calls", calls}, {"memory", memory}, {"h248", megaco}, {"parse", parse},
	} {
		if !wanted.MatchString(b.name) {
			continue
		}
		if err := b.run(ctx); err != nil {
			return fmt.Errorf("%s: %w", b.name, err)
		}
	}
	return nil
}

// A sample is the figures of one turn.
type sample []float64

// alternate gives each trial its turns, so that a noisy spell falls on all of them, and returns each one's medians.
func alternate(trials ...func() (sample, error)) ([]sample, error) {
	figures := make([][][]float64, len(trials))
	for range *rounds {
		for i, trial := range trials {
			s, err := trial()
			if err != nil {
				return nil, err
			}
			if *verbose {
				log.Printf("contender %d: %.5g", i, s)
			}
			if figures[i] == nil {
				figures[i] = make([][]float64, len(s))
			}
			for j, figure := range s {
				figures[i][j] = append(figures[i][j], figure)
			}
		}
	}
	medians := make([]sample, len(trials))
	for i := range trials {
		for _, turns := range figures[i] {
			medians[i] = append(medians[i], load.Quantile(turns, 0.5))
		}
	}
	return medians, nil
}

// A bound is a target.
type bound struct {
	limit   float64
	atLeast bool
}

func atMost(limit float64) bound  { return bound{limit, false} }
func atLeast(limit float64) bound { return bound{limit, true} }

func (b bound) judge(figure float64, unit string) string {
	relation, met := "≤", map[bool]string{true: "yes", false: "**no**"}
	if b.atLeast {
		relation = "≥"
	}
	return fmt.Sprintf("%s %g%s | %s", relation, b.limit, unit, met[figure == b.limit || figure > b.limit == b.atLeast])
}

// compare prints a row whose target is a ratio.
func compare(what, unit string, ours float64, peer string, theirs float64, target bound) {
	fmt.Printf("| %s | %s | %s %s | %.2f | %s |\n", what, show(ours, unit), peer, show(theirs, unit), ours/theirs, target.judge(ours/theirs, ""))
}

// report prints a row whose target is a figure.
func report(what, unit string, ours float64, target bound) {
	fmt.Printf("| %s | %s | | | %s |\n", what, show(ours, unit), target.judge(ours, unit))
}

func show(figure float64, unit string) string {
	if figure >= 100 {
		return fmt.Sprintf("%.0f%s", figure, unit)
	}
	return fmt.Sprintf("%.3g%s", figure, unit)
}

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err()
}
