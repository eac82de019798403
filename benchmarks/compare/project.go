package main

import (
	"context"
	"embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"text/template"
	"time"
)

const libraryPath = "github.com/tiercache/tiercache"

// A project is a module in a scratch folder that uses one version of the library.
type project struct {
	dir     string
	library string // the folder of that version
}

// newProject copies the benchmarks' module to dir. Starting from its go.mod
// gives both versions of the library the same dependencies.
func newProject(ctx context.Context, dir, benchmarks, library string) (project, error) {
	p := project{dir, library}
	if err := os.CopyFS(dir, os.DirFS(benchmarks)); err != nil {
		return p, err
	}
	// The release has no drivers for a database's log, and nothing that is compared needs one.
	for _, driver := range []string{libraryPath + "/tiered/tieredmysql", libraryPath + "/tiered/tieredpg"} {
		if _, _, err := p.run(ctx, "go", "mod", "edit", "-droprequire", driver, "-dropreplace", driver); err != nil {
			return p, err
		}
	}
	return p, p.requireLibrary(ctx)
}

func (p project) requireLibrary(ctx context.Context) error {
	_, _, err := p.run(ctx, "go", "mod", "edit", "-require", libraryPath+"@v0.0.0", "-replace", libraryPath+"="+p.library)
	return err
}

// goFlags replaces the caller's own flags, since -race and the like would change what is measured.
var goFlags = "-mod=mod -buildvcs=false"

// run runs a program in the project, and returns its standard output and the CPU
// time that it used. On Unix that includes its children, such as the compiler.
func (p project) run(ctx context.Context, program string, args ...string) (output string, cpu time.Duration, err error) {
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = p.dir, &stdout, &stderr
	cmd.Env = append(os.Environ(), "GOWORK=off", "GOFLAGS="+goFlags)
	if err := cmd.Run(); err != nil {
		return "", 0, fmt.Errorf("%s: %w\n%s%s", cmd, err, &stdout, &stderr)
	}
	return stdout.String(), cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime(), nil
}

//go:embed templates
var templateFiles embed.FS

var templates = template.Must(template.ParseFS(templateFiles, "templates/*"))

// generate writes a file of the project from a template.
func (p project) generate(file, name string, data any) error {
	var text strings.Builder
	if err := templates.ExecuteTemplate(&text, name, data); err != nil {
		return err
	}
	path := filepath.Join(p.dir, file)
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, []byte(text.String()), 0o644)
}
