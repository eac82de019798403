package release

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTheWholeReleaseIsExtractedFromAnyFolder(t *testing.T) {
	dir := Require(t)
	require.FileExists(t, filepath.Join(dir, "go.mod"))
	require.FileExists(t, filepath.Join(dir, "tiered", "cache.go"))
}

func TestAFolderOutsideTheRepositoryHasNoHistory(t *testing.T) {
	outside := t.TempDir()
	t.Setenv("GIT_CEILING_DIRECTORIES", filepath.Dir(outside))
	t.Chdir(outside)
	require.ErrorIs(t, Extract(t.Context(), t.TempDir()), ErrNoHistory)
}
