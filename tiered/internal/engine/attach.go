package engine

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
	"github.com/tiercache/tiercache/tiered/internal/engine/write"
)

// attachments are the engines of a cache's indexes and lists.
type attachments struct {
	mu  sync.Mutex // orders Attach and Close
	all atomic.Pointer[attached]
}

type attached struct {
	engines    []*Engine
	dependents []write.Dependent // for each of them
}

func (a *attachments) load() attached {
	if all := a.all.Load(); all != nil {
		return *all
	}
	return attached{}
}

// Attached returns the engines of the cache's indexes and lists.
func (e *Engine) Attached() []*Engine { return e.attachments.load().engines }

// Attach starts the engine of an index or a list, with e's settings. It ends with
// e, and is told of e's writes as a [write.Dependent]. If accept returns an error
// for the new engine, that is closed again.
func (e *Engine) Attach(cfg *config.Config, keyOf func(row state.Value) string, accept func(*Engine) error) (*Engine, error) {
	a := &e.attachments
	a.mu.Lock()
	defer a.mu.Unlock()
	if e.Closed() {
		return nil, errs.ErrClosed
	}
	before := a.load()
	if slices.ContainsFunc(before.engines, func(other *Engine) bool { return other.Config.Name == cfg.Name }) {
		return nil, fmt.Errorf("tiered: the cache already has an index or a list called %s", cfg.Name)
	}
	cfg.Inherit(e.Config)
	child, err := New(cfg)
	if err != nil {
		return nil, err
	}
	if err := accept(child); err != nil {
		return nil, errors.Join(err, child.Close())
	}
	a.all.Store(&attached{
		append(slices.Clip(before.engines), child),
		append(slices.Clip(before.dependents), write.Dependent{Writer: child.Writer, KeyOf: keyOf}),
	})
	return child, nil
}

// closeAttached closes the indexes and lists of a cache that has been stopped.
func (e *Engine) closeAttached() error {
	e.attachments.mu.Lock()
	all := e.Attached()
	e.attachments.mu.Unlock()
	failures := make([]error, len(all))
	var closing sync.WaitGroup
	for i, child := range all {
		closing.Go(func() {
			if err := child.Close(); err != nil {
				failures[i] = fmt.Errorf("%s: %w", child.Config.Name, err)
			}
		})
	}
	closing.Wait()
	return errors.Join(failures...)
}
