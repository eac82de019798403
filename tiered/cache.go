package tiered

import (
	"slices"

	"github.com/tiercache/tiercache/tiered/internal/engine"
	"github.com/tiercache/tiercache/tiered/internal/engine/state"
)

// A Cache is one node's handle on a cache. It is safe for concurrent use, and
// meant to live as long as the service.
type Cache[K comparable, V any] struct {
	// Go compiles the methods of Cache anew for each pair of types, so they only
	// convert keys and values, and leave all else to the engine.
	engine *engine.Engine
	state  *state.State // the engine's, one step nearer for hits
	keys   keyCodec[K]
	clone  func(V) V
	checks bool // every read needs a version check
	plain  bool // a hit needs no clone and no audit

	observers []Observer // for its indexes and lists
}

// New returns a cache, or an error that names each bad option. It succeeds with
// Redis down, and waits half a second at most for first contact.
func New[K comparable, V any](opts Options[K, V]) (*Cache[K, V], error) {
	keys := newKeyCodec(opts.Key)
	e, err := engine.New(configOf(&opts, keys))
	if err != nil {
		return nil, err
	}
	return cacheOn(e, keys, &opts), nil
}

func cacheOn[K comparable, V any](e *engine.Engine, keys keyCodec[K], opts *Options[K, V]) *Cache[K, V] {
	return &Cache[K, V]{
		engine: e, state: e.State, keys: keys, clone: opts.Values.Clone, checks: e.Reader.Checks(0),
		plain: opts.Values.Clone == nil && e.Reader.OnHit == nil, observers: slices.Clone(opts.Observers),
	}
}

// Name returns Options.Name.
func (c *Cache[K, V]) Name() string { return c.engine.Config.Name }

// Close stops the cache's goroutines, fails the reads under way, and waits up to
// 5 seconds for the writes under way. It tries once to send deferred writes, and
// if some are left returns an error that counts them and matches [ErrDeferred].
// It closes the cache's indexes and lists too.
// Later calls to the cache give [ErrClosed], except to Close, which does nothing.
func (c *Cache[K, V]) Close() error { return c.engine.Close() }
