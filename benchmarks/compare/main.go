// Command compare measures the working tree beside the last release, in one run,
// and prints Markdown tables. It takes the release from the git history.
//
//	go run ./benchmarks/compare [-only SECTION,...] [-rounds N]
//
// The sections are:
//
//	size     what each further type of cached value adds to a binary
//	rebuild  the CPU time to rebuild a package with three caches, beside otter
//	hits     local hits and Redis hits; it needs redis-server on the PATH
//	modules  how many of a pinned project's modules an import of tiered raises
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
	"github.com/tiercache/tiercache/internal/release"
)

// A comparison is one run's settings.
type comparison struct {
	released, working project
	oldest            project // the working tree, with the oldest go-redis that it allows
	rounds            int
}

var sections = map[string]func(comparison, context.Context) (*report.Table, error){
	"size":    comparison.size,
	"rebuild": comparison.rebuild,
	"hits":    comparison.hits,
	"modules": comparison.modules,
}

const allSections = "size,rebuild,hits,modules"

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, os.Args[1:])
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string) error {
	flags := flag.NewFlagSet("compare", flag.ExitOnError)
	only := flags.String("only", allSections, "the sections to run")
	rounds := flags.Int("rounds", 5, "the number of timings that each median is taken from")
	if err := flags.Parse(args); err != nil {
		return err
	}
	switch {
	case flags.NArg() > 0:
		return fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case *rounds <= 0:
		return errors.New("-rounds must be positive")
	}
	chosen := strings.Split(*only, ",")
	if i := slices.IndexFunc(chosen, func(name string) bool { return sections[name] == nil }); i >= 0 {
		return fmt.Errorf("no section is called %q: there are %s", chosen[i], allSections)
	}

	scratch, err := os.MkdirTemp("", "tiercache-compare")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	c, err := newComparison(ctx, scratch, *rounds)
	if err != nil {
		return err
	}
	fmt.Printf("%s %s/%s, %d cores, release %.7s\n\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), release.Commit())
	for _, name := range chosen {
		table, err := sections[name](c, ctx)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		fmt.Println(table.Markdown())
	}
	return nil
}

func newComparison(ctx context.Context, scratch string, rounds int) (c comparison, err error) {
	c.rounds = rounds
	working, err := release.WorkingTree(ctx)
	if err != nil {
		return c, err
	}
	released := filepath.Join(scratch, "release")
	if err := release.Extract(ctx, released); err != nil {
		return c, err
	}
	benchmarks := filepath.Join(working, "benchmarks")
	if c.released, err = newProject(ctx, filepath.Join(scratch, "before"), benchmarks, released); err != nil {
		return c, err
	}
	if c.working, err = newProject(ctx, filepath.Join(scratch, "after"), benchmarks, working); err != nil {
		return c, err
	}
	if c.oldest, err = newProject(ctx, filepath.Join(scratch, "oldest"), benchmarks, working); err != nil {
		return c, err
	}
	// With no requirement of its own, the project gets the library's minimum.
	_, _, err = c.oldest.run(ctx, "go", "mod", "edit", "-droprequire", "github.com/redis/go-redis/v9")
	return c, err
}

// columns head the figures of the two projects.
var columns = []string{"released", "working tree"}

func (c comparison) projects() []project { return []project{c.released, c.working} }

// medians measures n things in turn, each round starting with another, so that a
// slow spell of the machine hits all alike. A measurement is a list of figures.
// The result has the median of each figure for each thing, by figure first.
func medians(rounds, n int, measure func(i int) ([]float64, error)) ([][]float64, error) {
	samples := make([][][]float64, n) // by thing, then by round
	for round := range rounds {
		for turn := range n {
			i := (round + turn) % n
			figures, err := measure(i)
			if err != nil {
				return nil, err
			}
			samples[i] = append(samples[i], figures)
		}
	}
	result := make([][]float64, len(samples[0][0]))
	for figure := range result {
		for _, thing := range samples {
			var values []float64
			for _, figures := range thing {
				values = append(values, figures[figure])
			}
			slices.Sort(values)
			result[figure] = append(result[figure], values[rounds/2])
		}
	}
	return result, nil
}
