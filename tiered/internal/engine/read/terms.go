package read

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tiercache/tiercache/internal/loads"
	"github.com/tiercache/tiercache/tiered/internal/engine/config"
	"github.com/tiercache/tiercache/tiered/internal/engine/errs"
	"github.com/tiercache/tiercache/tiered/internal/engine/loader"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// Terms are what sets one read apart from another. The zero Terms are a plain Get's.
type Terms struct {
	Mode Mode
	// Load, if it is set, takes the place of the cache's loader.
	Load   config.LoadFunc
	Reload Reload
}

// A Reload, unless it is zero, makes a read take cached values for a miss, and do
// without the Bloom filter. No write is made, so other nodes keep their local copies.
type Reload struct {
	// After is the time up to which a value's load is too old.
	After time.Time
	// Force rules out whatever is cached now, since Redis's clock may misjudge its age.
	Force bool
}

func (t *Terms) isReload() bool { return !t.Reload.After.IsZero() }

// Mode is the flags of a read. The first two are tiered's ReadOptions.
type Mode uint8

// The flags of a Mode.
const (
	Checked Mode = 1 << iota
	CachedOnly
	batch   // the read may use LoadMany
	private // what it finds is not to enter the local tier
)

// Checks reports whether a read must check a fresh entry's version all the same.
func (r *Reader) Checks(mode Mode) bool {
	return (mode&Checked != 0 || r.Config.Consistency.CheckEveryRead) && r.Store != nil
}

// loaderFor returns the function that loads one key for a read, or nil if there is none.
func (r *Reader) loaderFor(t Terms) config.LoadFunc {
	if t.Load != nil {
		return t.Load
	}
	return r.Config.Load
}

// load reads the database: with one call of LoadMany if the read is a batch and
// the cache has one, and otherwise key by key.
func (r *Reader) load(ctx context.Context, group *loads.Group, keys []state.Key, t Terms) []loader.Result {
	if t.Mode&batch != 0 && r.Config.LoadMany != nil {
		return r.Loader.LoadMany(ctx, group, keys)
	}
	return r.Loader.Load(ctx, group, keys, r.loaderFor(t))
}

var errNoLoader = fmt.Errorf("%w, and Options.Load is not set: set it, or read with GetOrLoad", errs.ErrNotCached)

// readWithoutLoader takes what is cached. It holds no lease, and nobody shares
// its flights, so it never fails a read that brings a loader.
func (r *Reader) readWithoutLoader(ctx context.Context, keys []state.Key, t Terms, out []state.Outcome) error {
	t.Mode |= CachedOnly
	err := r.Read(ctx, keys, t, out)
	for i := range out {
		if errors.Is(out[i].Err, errs.ErrNotCached) {
			out[i].Err = errNoLoader
		}
	}
	return err
}
