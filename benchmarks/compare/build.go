package main

import (
	"context"
	"os"
	"path/filepath"
	"slices"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
)

// A service is a generated program. One package of it has a cache for each of
// several struct types, and reads, writes and invalidates through each.
type service struct {
	project project
	Library string // "tiered", "otter", or "otterredis" for otter in a package that also holds a Redis client
	Types   int
	Edit    int // a constant in that package, to make a one-line edit with
}

func (c comparison) services(types int) []service {
	return []service{
		{project: c.released, Library: "tiered", Types: types},
		{project: c.working, Library: "tiered", Types: types},
		{project: c.working, Library: "otter", Types: types},
	}
}

var serviceColumns = []string{columns[0], columns[1], "otter"}

func (s service) binary() string { return filepath.Join(s.project.dir, s.Library+".exe") }

// build returns the CPU seconds for the package, and for the whole program with it.
func (s service) build(ctx context.Context) ([]float64, error) {
	program := "./generated/" + s.Library
	if err := s.project.generate(program+"/main.go", "main.go.tmpl", s); err != nil {
		return nil, err
	}
	if err := s.project.generate(program+"/service/service.go", "service.go.tmpl", s); err != nil {
		return nil, err
	}
	_, compiling, err := s.project.run(ctx, "go", "build", program+"/service")
	if err != nil {
		return nil, err
	}
	_, linking, err := s.project.run(ctx, "go", "build", "-o", s.binary(), program)
	return []float64{compiling.Seconds(), (compiling + linking).Seconds()}, err
}

// sizes returns the kilobytes of each service's binary.
func sizes(ctx context.Context, services []service) (kilobytes []float64, err error) {
	for _, s := range services {
		if _, err := s.build(ctx); err != nil {
			return nil, err
		}
		info, err := os.Stat(s.binary())
		if err != nil {
			return nil, err
		}
		kilobytes = append(kilobytes, float64(info.Size())/1000)
	}
	return kilobytes, nil
}

func (c comparison) size(ctx context.Context) (*report.Table, error) {
	const further = 10
	one, err := sizes(ctx, c.services(1))
	if err != nil {
		return nil, err
	}
	many, err := sizes(ctx, c.services(1+further))
	if err != nil {
		return nil, err
	}
	each := make([]float64, len(one))
	for i := range each {
		each[i] = (many[i] - one[i]) / further
	}
	t := &report.Table{Title: "Binary size, in KB", Columns: serviceColumns}
	t.Add("1 struct type", one...)
	t.Add("11 struct types", many...)
	t.Add("each further type", each...)
	return t, nil
}

func (c comparison) rebuild(ctx context.Context) (*report.Table, error) {
	// Some versions of go-redis are slow to compile against, whatever the cache.
	// The last two services show how much of the time is theirs.
	services := append(c.services(3),
		service{project: c.working, Library: "otterredis", Types: 3},
		service{project: c.oldest, Library: "tiered", Types: 3})
	for _, s := range services { // leaves all that the package imports in the build cache
		if _, err := s.build(ctx); err != nil {
			return nil, err
		}
	}
	seconds, err := medians(c.rounds, len(services), func(i int) ([]float64, error) {
		services[i].Edit++
		return services[i].build(ctx)
	})
	if err != nil {
		return nil, err
	}
	t := &report.Table{Title: "CPU seconds to rebuild after a one-line edit, with three caches", Decimals: 2}
	t.Columns = append(slices.Clone(serviceColumns), "otter and a Redis client", "working tree, oldest go-redis")
	for i, what := range []string{"the package", "the whole program"} {
		ratios := make([]float64, len(services))
		for n := range ratios {
			ratios[n] = seconds[i][n] / seconds[i][2]
		}
		t.Add(what, seconds[i]...)
		t.Add(what+" ÷ otter", ratios...)
	}
	return t, nil
}
