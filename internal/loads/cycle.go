package loads

import (
	"slices"
	"sync"
	"sync/atomic"
)

// A Group is the loads that one read started. Any of its results may be held
// back until all of its loaders have returned, so waiting for one of them
// counts as waiting for all. The zero Group is ready to use.
type Group struct {
	waitsFor map[*Group]struct{} // what its loaders wait for; guarded by graph
	waits    atomic.Bool         // waitsFor is not empty
}

// graph guards the edges of every Group. Only reads made by loaders take it.
var graph sync.Mutex

// End forgets what the group's loaders waited for.
func (g *Group) End() {
	if g.waits.Load() {
		graph.Lock()
		defer graph.Unlock()
		g.waitsFor = nil
		g.waits.Store(false)
	}
}

// reachesLocked reports whether g is the target, or waits for it through any chain.
func (g *Group) reachesLocked(target *Group, seen map[*Group]bool) bool {
	if g == target {
		return true
	}
	seen[g] = true
	for next := range g.waitsFor {
		if !seen[next] && next.reachesLocked(target, seen) {
			return true
		}
	}
	return false
}

// A Call is one call of a loader. A cache puts it in the loader's context, so
// that a read which the loader makes knows what is waiting for it. The methods
// accept a nil Call, which stands for a caller that is not a loader.
type Call[K comparable] struct {
	outer *Call[K] // the call whose loader made the read that led to this one
	group *Group
	keys  []K
	ended atomic.Bool
}

// NewCall describes a call for keys, made on behalf of outer.
func NewCall[K comparable](outer *Call[K], group *Group, keys []K) *Call[K] {
	return &Call[K]{outer: outer, group: group, keys: keys}
}

// End records that nobody waits for the call any longer. Its context may live
// on in a goroutine that the loader started.
func (c *Call[K]) End() { c.ended.Store(true) }

// Running reports whether somebody still waits for the call.
func (c *Call[K]) Running() bool { return c != nil && !c.ended.Load() }

// Repeated returns the keys of each call, among this one and those that wait
// for it, all of whose keys a read asks for again. Such a read would make the
// same call once more, without end.
//
// A read of only a part of a batch is no such cycle. It may be one row that
// needs another, which a smaller call of the loader can fetch.
func (c *Call[K]) Repeated(asked func(K) bool) (keys []K) {
	for ; c.Running(); c = c.outer {
		if !slices.ContainsFunc(c.keys, func(key K) bool { return !asked(key) }) {
			keys = append(keys, c.keys...)
		}
	}
	return keys
}

// WaitFor records that the call's loader is about to wait for a group. If that
// group already waits for the call's own, it records nothing and returns false.
// The read must then load for itself. If two keys truly need each other, that
// load goes on to meet its own key, which Repeated reports.
func (c *Call[K]) WaitFor(g *Group) bool {
	if !c.Running() {
		return true
	}
	graph.Lock()
	defer graph.Unlock()
	if g.reachesLocked(c.group, map[*Group]bool{}) {
		return false
	}
	if c.group.waitsFor == nil {
		c.group.waitsFor = map[*Group]struct{}{}
		c.group.waits.Store(true)
	}
	c.group.waitsFor[g] = struct{}{}
	return true
}
