package engine

import (
	"fmt"
	"time"

	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
)

// Resize changes the bound of the local tier.
func (e *Engine) Resize(bound int64) error {
	if e.Closed() {
		return errs.ErrClosed
	}
	if err := e.State.Resize(bound); err != nil {
		return fmt.Errorf("tiered: Resize: %w", err)
	}
	return nil
}

// SetTTL changes the default lifetimes. Zero leaves one as it is.
func (e *Engine) SetTTL(local, remote time.Duration) error {
	if e.Closed() {
		return errs.ErrClosed
	}
	if local < 0 || remote < 0 {
		return fmt.Errorf("tiered: SetTTL: a TTL must not be negative, but got %v and %v", local, remote)
	}
	e.values.SetTTL(local, remote)
	for _, attached := range e.Attached() {
		attached.values.SetTTL(local, remote)
	}
	return nil
}
