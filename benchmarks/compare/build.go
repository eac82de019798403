package main

import (
	"context"
	"os"
	"path/filepath"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
)

// A service is a generated program. One package of it has a cache for each of
// several struct types, and reads, writes and invalidates through each.
type service struct {
	project project
	Library string // "tiered" or "otter"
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
	services := c.services(3)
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
	t := &report.Table{Title: "CPU seconds to rebuild after a one-line edit, with three caches", Columns: serviceColumns, Decimals: 2}
	for i, what := range []string{"the package", "the whole program"} {
		released, working, otter := seconds[i][0], seconds[i][1], seconds[i][2]
		t.Add(what, released, working, otter)
		t.Add(what+" ÷ otter", released/otter, working/otter, 1)
	}
	return t, nil
}
