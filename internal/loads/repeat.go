package loads

import "slices"

// Repeated returns the keys of each call, among this one and those that wait
// for it, all of whose keys a read asks for again. Such a read would make the
// same call once more, without end.
//
// It is narrower than [Call.Loading]. A read of only a part of a batch may be
// one row that needs another, which a smaller call of the loader can fetch.
func (c *Call[K]) Repeated(asked func(K) bool) (keys []K) {
	for ; c.Running(); c = c.outer {
		if !slices.ContainsFunc(c.keys, func(key K) bool { return !asked(key) }) {
			keys = append(keys, c.keys...)
		}
	}
	return keys
}
