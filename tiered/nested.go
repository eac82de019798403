package tiered

import (
	"context"
	"slices"
)

// A loading is one call of a loader. It travels in the loader's context, so that
// a read which the loader makes knows what is waiting for it. Its methods
// accept nil, which stands for an ordinary caller.
type loading[K comparable, V any] struct {
	job     *job[K, V]
	flights []*flight[K, V]
}

// loadingKey is distinct for each cache, since a loader may read other caches.
type loadingKey[K comparable, V any] struct{ cache *Cache[K, V] }

func (c *Cache[K, V]) loadingOf(ctx context.Context) *loading[K, V] {
	l, _ := ctx.Value(loadingKey[K, V]{c}).(*loading[K, V])
	return l
}

func (c *Cache[K, V]) withLoading(ctx context.Context, l *loading[K, V]) context.Context {
	return context.WithValue(ctx, loadingKey[K, V]{c}, l)
}

// needs reports whether this load, or one that led to it, is of the named key
// and still under way.
func (l *loading[K, V]) needs(name string) bool {
	for ; l != nil; l = l.job.within {
		if slices.ContainsFunc(l.flights, func(f *flight[K, V]) bool { return f.key.Name == name && !f.landed() }) {
			return true
		}
	}
	return false
}

func (f *flight[K, V]) landed() bool {
	select {
	case <-f.done:
		return true
	default:
		return false
	}
}

// waitLocked records that this load waits for a job.
func (l *loading[K, V]) waitLocked(j *job[K, V]) {
	if l != nil && !slices.Contains(l.job.waitsFor, j) {
		l.job.waitsFor = append(l.job.waitsFor, j)
	}
}

// waitWouldHangLocked reports whether a job waits, through any chain, for this
// load's own. The read then loads for itself; if two keys truly need each other,
// that load meets its own key and fails.
func (l *loading[K, V]) waitWouldHangLocked(j *job[K, V]) bool {
	if l == nil {
		return false
	}
	reached := []*job[K, V]{j}
	for i := 0; i < len(reached); i++ {
		if reached[i] == l.job {
			return true
		}
		for _, next := range reached[i].waitsFor {
			if !slices.Contains(reached, next) {
				reached = append(reached, next)
			}
		}
	}
	return false
}
