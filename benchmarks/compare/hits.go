package main

import (
	"context"
	"fmt"
	"path/filepath"
	"regexp"
	"strconv"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
)

// hitBenchmarks are those of package hits, with their labels.
var hitBenchmarks = []struct{ name, label string }{
	{"LocalHitByString", "local hit, string key"},
	{"LocalHitByInt", "local hit, integer key"},
	{"LocalHitInDeepContext", "the same, with five values in its context"},
	{"RedisHit", "Redis hit"},
}

// hits builds the benchmarks of package hits on both versions, and runs them in turn.
func (c comparison) hits(ctx context.Context) (*report.Table, error) {
	const binary = "hits.exe"
	projects := c.projects()
	for _, p := range projects {
		if _, _, err := p.run(ctx, "go", "test", "-c", "-o", binary, "./compare/hits"); err != nil {
			return nil, err
		}
	}
	t := &report.Table{Title: "Hits, with one caller", Columns: columns}
	for _, b := range hitBenchmarks {
		figures, err := medians(c.rounds, len(projects), func(i int) ([]float64, error) {
			p := projects[i]
			output, _, err := p.run(ctx, filepath.Join(p.dir, binary),
				"-test.bench", "^Benchmark"+b.name+"$", "-test.benchmem", "-test.benchtime", "300ms", "-test.v")
			if err != nil {
				return nil, err
			}
			return parseBenchmark(output)
		})
		if err != nil {
			return nil, err
		}
		t.Add(b.label+", ns", figures[0]...)
		t.Add(b.label+", allocations", figures[1]...)
	}
	return t, nil
}

var benchmarkResult = regexp.MustCompile(`(\d+(?:\.\d+)?) ns/op.*\s(\d+) allocs/op`)

// parseBenchmark returns the nanoseconds and the allocations of one benchmark.
func parseBenchmark(output string) (figures []float64, err error) {
	match := benchmarkResult.FindStringSubmatch(output)
	if match == nil {
		return nil, fmt.Errorf("the benchmark gave no result:\n%s", output)
	}
	for _, text := range match[1:] {
		figure, err := strconv.ParseFloat(text, 64)
		if err != nil {
			return nil, err
		}
		figures = append(figures, figure)
	}
	return figures, nil
}
