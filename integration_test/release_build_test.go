package integration

import (
	"bytes"
	"encoding/json"
	"flag"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/release"
	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered"
)

// releasedConstructors holds, for each type of key, a function that makes a cache
// of the last release. It is empty except in the build that rerunWithRelease makes.
var releasedConstructors []any

// openReleased is open for a cache of the last release.
func openReleased[K comparable](t *testing.T, h *host, o tiered.Options[K, row]) (anyCache[K], *journal) {
	t.Helper()
	for _, constructor := range releasedConstructors {
		if newCache, ok := constructor.(func(tiered.Options[K, row]) (anyCache[K], error)); ok {
			return openWith(t, h, o, newCache)
		}
	}
	t.Fatalf("this build has no released cache with keys of type %T", *new(K))
	return nil, nil
}

// rerunWithRelease runs the calling test again, with the same flags, in a build
// of this package that also holds the last release. One process then has nodes
// of both versions, on one database and one clock.
func rerunWithRelease(t *testing.T) {
	testserver.Require(t)
	program := filepath.Join(t.TempDir(), "mixed.exe")
	build := exec.CommandContext(t.Context(), "go", "test", "-c", "-vet=off", "-overlay", writeOverlay(t, releasedFiles(t)), "-o", program)
	output, err := build.CombinedOutput()
	require.NoError(t, err, "%s", output)

	pattern := "^" + t.Name() + "$"
	if _, subtests, ok := strings.Cut(flag.Lookup("test.run").Value.String(), "/"); ok {
		pattern += "/" + subtests
	}
	run := exec.Command(program, "-test.v", "-test.run", pattern)
	flag.Visit(func(f *flag.Flag) {
		if !strings.HasPrefix(f.Name, "test.") || f.Name == "test.parallel" {
			run.Args = append(run.Args, "-"+f.Name+"="+f.Value.String())
		}
	})
	run.Stdout = t.Output()
	run.Stderr = run.Stdout
	exited, err := testserver.Spawn(run)
	require.NoError(t, err)
	<-exited
	require.True(t, run.ProcessState.Success(), "the build with the release: %v", run.ProcessState)
}

// releasedFiles returns the files to add to the build, by the paths that they are
// to have. The release goes under internal/released, and its imports follow it.
func releasedFiles(t *testing.T) map[string]string {
	const module, home = `"github.com/tiercache/tiercache/`, "internal/released/"
	here, err := os.Getwd()
	require.NoError(t, err)
	files := map[string]string{filepath.Join(here, "released_test.go"): filepath.Join(here, "testdata", "released_test.go")}

	dir := release.Require(t)
	require.NoError(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, _ fs.DirEntry, err error) error {
		if ext := filepath.Ext(name); err != nil || ext != ".go" && ext != ".lua" {
			return err
		}
		path := filepath.Join(dir, name)
		files[filepath.Join(here, home, name)] = path
		source, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		return os.WriteFile(path, bytes.ReplaceAll(source, []byte(module), []byte(module+"integration_test/"+home)), 0o600)
	}))
	return files
}

// writeOverlay returns a file for the go command's -overlay flag.
func writeOverlay(t *testing.T, replace map[string]string) (path string) {
	overlay, err := json.Marshal(map[string]map[string]string{"Replace": replace})
	require.NoError(t, err)
	path = filepath.Join(t.TempDir(), "overlay.json")
	require.NoError(t, os.WriteFile(path, overlay, 0o600))
	return path
}
