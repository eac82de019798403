package release

import (
	"errors"
	"os"
	"testing"
)

// Require returns a temporary folder with the files of the released commit. It
// skips the test if the commit is not at hand, or fails it if CI=true.
func Require(tb testing.TB) string {
	tb.Helper()
	dir := tb.TempDir()
	err := Extract(tb.Context(), dir)
	if errors.Is(err, ErrNoHistory) && os.Getenv("CI") != "true" {
		tb.Skip(err)
	}
	if err != nil {
		tb.Fatal(err)
	}
	return dir
}
