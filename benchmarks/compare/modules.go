package main

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tiercache/tiercache/benchmarks/internal/report"
)

// modules adds an import of tiered to a project whose versions are pinned, and
// counts the modules whose version changes. It downloads the project's modules.
func (c comparison) modules(ctx context.Context) (*report.Table, error) {
	title := "Modules of a pinned project that an import of tiered raises"
	var total, changed []float64
	for i, p := range c.projects() {
		p.dir = filepath.Join(p.dir, "pinned")
		if err := p.generate("go.mod", "pinned.mod.tmpl", nil); err != nil {
			return nil, err
		}
		before, err := p.versions(ctx, "")
		if err != nil {
			return nil, err
		}
		if err := p.requireLibrary(ctx); err != nil {
			return nil, err
		}
		after, err := p.versions(ctx, libraryPath+"/tiered")
		if err != nil {
			return nil, err
		}
		names := raised(before, after)
		title += fmt.Sprintf("\n\n%s: %s", columns[i], strings.Join(names, ", "))
		total, changed = append(total, float64(len(before))), append(changed, float64(len(names)))
	}
	t := &report.Table{Title: title, Columns: columns}
	t.Add("modules before the import", total...)
	t.Add("raised", changed...)
	return t, nil
}

// versions tidies the pinned project with one more import, which may be empty,
// and returns the version of each module that it depends on.
func (p project) versions(ctx context.Context, extraImport string) (map[string]string, error) {
	if err := p.generate("main.go", "pinned.go.tmpl", extraImport); err != nil {
		return nil, err
	}
	if _, _, err := p.run(ctx, "go", "mod", "tidy"); err != nil {
		return nil, err
	}
	list, _, err := p.run(ctx, "go", "list", "-m", "-f", "{{.Path}} {{.Version}}", "all")
	versions := map[string]string{}
	for line := range strings.Lines(list) {
		if path, version, ok := strings.Cut(strings.TrimSpace(line), " "); ok {
			versions[path] = version
		}
	}
	return versions, err
}

// raised returns the modules in both lists whose version differs. A new
// requirement never lowers one.
func raised(before, after map[string]string) (paths []string) {
	for path, old := range before {
		if version, ok := after[path]; ok && version != old {
			paths = append(paths, path)
		}
	}
	slices.Sort(paths)
	return paths
}
