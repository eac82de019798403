//go:build !unix

package testserver

import (
	"os"
	"testing"
)

// Freeze skips the test: this system has no signal that stops a process.
func Freeze(tb testing.TB, _ *os.Process) {
	tb.Helper()
	tb.Skip("freezing a process needs SIGSTOP")
}

// Thaw does nothing, since nothing can be frozen.
func Thaw(testing.TB, *os.Process) {}
