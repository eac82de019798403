// Package shrink holds containers that give memory back once they have emptied.
// Go's maps and slices stay as large as they have ever been.
package shrink

import "maps"

const (
	// A container is copied once it holds less than 1/slack of what it has room
	// for, which so costs a constant for each element removed.
	slack = 4

	// smallMap and smallSlice are the sizes at which copying is not worth it.
	smallMap   = 8
	smallSlice = 1024
)

// Slice returns s, or a copy with less spare room if it has far too much.
func Slice[T any](s []T) []T {
	if cap(s) <= smallSlice || len(s) >= cap(s)/slack {
		return s
	}
	return append(make([]T, 0, len(s)), s...)
}

// Map is a map. The zero Map is empty and ready to use.
type Map[K comparable, V any] struct {
	m    map[K]V
	peak int
}

// Get returns key's value, or zero.
func (m *Map[K, V]) Get(key K) V { return m.m[key] }

// Len returns the number of keys.
func (m *Map[K, V]) Len() int { return len(m.m) }

// Put sets key's value. It ignores a key that holds a NaN, which could never be deleted.
func (m *Map[K, V]) Put(key K, value V) {
	if key != key {
		return
	}
	if m.m == nil {
		m.m = map[K]V{}
	}
	m.m[key] = value
	m.peak = max(m.peak, len(m.m))
}

// Delete removes key.
func (m *Map[K, V]) Delete(key K) {
	if m.Len() > 0 {
		m.delete(key)
	}
}

func (m *Map[K, V]) delete(key K) {
	delete(m.m, key)
	if m.peak > smallMap && len(m.m) < m.peak/slack {
		smaller := map[K]V{}
		maps.Copy(smaller, m.m)
		m.m, m.peak = smaller, len(smaller)
	}
}

// Clear removes every key.
func (m *Map[K, V]) Clear() { *m = Map[K, V]{} }
