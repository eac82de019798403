package repocheck

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const module = "github.com/tiercache/tiercache/"

// dependencies lists all that a program compiles for one of our packages.
func dependencies(t *testing.T, pkg string) []string {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", module+pkg).Output()
	require.NoError(t, err)
	return strings.Fields(string(out))
}

func TestPackagesImportOnlyTheLayersBelow(t *testing.T) {
	for pkg, allowed := range map[string][]string{
		"local":        nil,
		"versioning":   nil,
		"remote":       {"versioning", "invalidation"},
		"invalidation": {"versioning"},
		"tiered":       {"local", "versioning", "remote", "invalidation"},
	} {
		for _, dep := range dependencies(t, pkg) {
			if ours, ok := strings.CutPrefix(dep, module); ok {
				top, _, _ := strings.Cut(ours, "/")
				assert.True(t, top == pkg || top == "internal" || slices.Contains(allowed, top), "%s imports %s", pkg, ours)
			}
		}
	}
}

func TestLibraryCompilesInNoDriverMetricsClientOrTestCode(t *testing.T) {
	for _, dep := range dependencies(t, "tiered") {
		assert.NotRegexp(t, `^testing$|^database/sql$|sqlite|mysql|prometheus|opentelemetry|miniredis|testify|testserver`, dep)
	}
}
