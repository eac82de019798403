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

func (x *Index[S, K, V]) ownEngine() *engine.Engine {
	if x == nil {
		return nil
	}
	return x.view.ids.ownEngine()
}

func (l *List[S, K, V]) ownEngine() *engine.Engine {
	if l == nil {
		return nil
	}
	return l.view.ids.ownEngine()
}

func init() {
	engine.Of = func(target any) *engine.Engine {
		if owner, ok := target.(engineOwner); ok {
			return owner.ownEngine()
		}
		return nil
	}
}
