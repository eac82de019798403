// Package exampletb stands in for *testing.T in examples, which are given none.
package exampletb

import (
	"log"
	"slices"
)

// T is a test. Its zero value is ready for use.
type T struct{ cleanups []func() }

// Helper does nothing.
func (*T) Helper() {}

// Fatalf panics with a message.
func (*T) Fatalf(format string, args ...any) { log.Panicf(format, args...) }

// Cleanup adds a function for End to call.
func (t *T) Cleanup(fn func()) { t.cleanups = append(t.cleanups, fn) }

// End calls the cleanups, the last first.
func (t *T) End() {
	for _, fn := range slices.Backward(t.cleanups) {
		fn()
	}
}
