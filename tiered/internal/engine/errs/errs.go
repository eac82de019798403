// Package errs holds the errors and the limits on input that package tiered
// exports and documents, so that every part of the engine can use them.
package errs

import (
	"errors"
	"fmt"
	"strconv"
)

// Each of these is tiered's error of the same name.
var (
	ErrNotFound    = errors.New("tiered: not found")
	ErrNotCached   = errors.New("tiered: not cached")
	ErrDeferred    = errors.New("tiered: Redis has not been told of the write")
	ErrUnavailable = errors.New("tiered: Redis is unavailable")
	ErrOverloaded  = errors.New("tiered: the loader is overloaded")
	ErrStale       = errors.New("tiered: the value is stale")
	ErrLoadCycle   = errors.New("tiered: a load needs its own result")
	ErrMismatch    = errors.New("tiered: a row does not have the key that leads to it")
	ErrBadCursor   = errors.New("tiered: the cursor cannot be used")
	ErrTooLarge    = errors.New("tiered: too large")
	ErrClosed      = errors.New("tiered: the cache is closed")
)

// Limits on input.
const (
	MaxKeyBytes  = 16 << 10
	MaxBatchKeys = 100_000
	MaxTags      = 256
)

// CheckLength refuses a name that is too long. What says whether it is a "key" or a "tag".
func CheckLength(what, name string) error {
	if len(name) > MaxKeyBytes {
		return fmt.Errorf("%w: a %s of %d bytes, and the limit is %d", ErrTooLarge, what, len(name), MaxKeyBytes)
	}
	return nil
}

// CheckBatch refuses a batch of too many keys.
func CheckBatch(keys int) error {
	if keys > MaxBatchKeys {
		return fmt.Errorf("%w: a batch of %d keys, and the limit is %d", ErrTooLarge, keys, MaxBatchKeys)
	}
	return nil
}

// Option returns an error about a field of tiered.Options. The text of err
// continues a sentence that starts with the field's name.
func Option(field string, err error) error {
	return fmt.Errorf("tiered: Options.%s %w", field, err)
}

// Both returns an error that matches a and b, either of which may be nil.
func Both(a, b error) error {
	switch {
	case a == nil:
		return b
	case b == nil:
		return a
	}
	return fmt.Errorf("%w; %w", a, b)
}

// Quote makes a key's name safe to print, whatever its bytes and length.
func Quote(name string) string {
	const shown = 200
	if len(name) > shown {
		return strconv.Quote(name[:shown]) + "..."
	}
	return strconv.Quote(name)
}

// Stale returns the error that goes with a stale value, which stands in for a failed load.
func Stale(cause error) error { return stale{cause} }

// StaleCause undoes Stale, and returns nil for any other error.
func StaleCause(err error) error {
	s, _ := errors.AsType[stale](err)
	return s.cause
}

type stale struct{ cause error }

func (e stale) Error() string   { return ErrStale.Error() + ": " + e.cause.Error() }
func (e stale) Unwrap() []error { return []error{ErrStale, e.cause} }

// NotStale returns err, but not matching ErrStale. That error promises a value, so
// it must not reach a caller through a loader that got it from another read.
func NotStale(err error) error {
	if errors.Is(err, ErrStale) {
		return notStale{err}
	}
	return err
}

type notStale struct{ cause error }

func (e notStale) Error() string        { return "tiered: the loader's own read failed: " + e.cause.Error() }
func (e notStale) Is(target error) bool { return target != ErrStale && errors.Is(e.cause, target) }
func (e notStale) As(target any) bool   { return errors.As(e.cause, target) }
