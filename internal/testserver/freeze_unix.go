//go:build unix

package testserver

import (
	"os"
	"syscall"
	"testing"
)

// Freeze stops a process that the test started.
func Freeze(tb testing.TB, process *os.Process) {
	tb.Helper()
	signal(tb, process, syscall.SIGSTOP)
}

// Thaw lets a frozen process go on.
func Thaw(tb testing.TB, process *os.Process) {
	tb.Helper()
	signal(tb, process, syscall.SIGCONT)
}

func signal(tb testing.TB, process *os.Process, sig syscall.Signal) {
	tb.Helper()
	if process == nil {
		tb.Fatalf("signal %q: the process is not running", sig)
	}
	if err := process.Signal(sig); err != nil {
		tb.Fatalf("signal %q: %v", sig, err)
	}
}
