package tiered

import "github.com/tiercache/tiercache/tiered/internal/engine"

// A follower needs more of its targets than their exported methods, so package follow
// is given a way to their engines.

type engineOwner interface{ ownEngine() *engine.Engine }

func (c *Cache[K, V]) ownEngine() *engine.Engine {
	if c == nil {
		return nil
	}
	return c.engine
}

func init() {
	engine.Of = func(target any) *engine.Engine {
		if owner, ok := target.(engineOwner); ok {
			return owner.ownEngine()
		}
		return nil
	}
}
