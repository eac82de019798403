package tiered

import (
	"iter"
	"unsafe"

	"github.com/tiercache/tiercache/local"
)

// localOverhead is about what package local spends on each entry.
const localOverhead = 80

// A tier is the local tier. Messages name keys by their text, so a key type
// whose names cannot be parsed back is indexed by name; the rest are indexed as
// they are, which spares hits the formatting. Exactly one field is set.
//
// It has no expiry of its own: a hit reads the clock once, for freshness and
// expiry together, and the sweep removes what has expired.
type tier[K comparable, V any] struct {
	byID   *local.Cache[K, *entry[K, V]]
	byName *local.Cache[string, *entry[K, V]]
	index  // whichever is set
}

// index is what does not depend on how entries are indexed.
type index interface {
	Len() int
	Weight() int64
	Stats() local.Stats
	SetMax(int64) error
	Clear()
	Close()
}

func newTier[K comparable, V any](o *Options[K, V]) (t tier[K, V], err error) {
	if o.Key != nil {
		t.byName, err = newIndex[string](o)
		t.index = t.byName
	} else {
		t.byID, err = newIndex[K](o)
		t.index = t.byID
	}
	return t, err
}

func newIndex[I, K comparable, V any](o *Options[K, V]) (*local.Cache[I, *entry[K, V]], error) {
	if o.MaxBytes == 0 {
		return local.New(local.Options[I, *entry[K, V]]{MaxEntries: o.MaxEntries})
	}
	return local.New(local.Options[I, *entry[K, V]]{
		MaxWeight: o.MaxBytes,
		Weigher: func(_ I, e *entry[K, V]) int64 {
			return e.bytes + int64(len(e.key.Name)) + int64(unsafe.Sizeof(*e)) + localOverhead
		},
	})
}

func (t *tier[K, V]) peek(k key[K]) (e *entry[K, V]) {
	if t.byID != nil {
		e, _ = t.byID.Peek(k.id)
	} else {
		e, _ = t.byName.Peek(k.Name)
	}
	return e
}

// peekName is peek for a key known only from a message.
func (t *tier[K, V]) peekName(name string) (e *entry[K, V]) {
	if t.byID == nil {
		e, _ = t.byName.Peek(name)
	} else if id, ok := parseKey[K](name); ok {
		e, _ = t.byID.Peek(id)
	}
	return e
}

func (t *tier[K, V]) set(e *entry[K, V]) {
	if t.byID != nil {
		t.byID.Set(e.key.id, e)
	} else {
		t.byName.Set(e.key.Name, e)
	}
}

func (t *tier[K, V]) delete(k key[K]) {
	if t.byID != nil {
		t.byID.Delete(k.id)
	} else {
		t.byName.Delete(k.Name)
	}
}

func (t *tier[K, V]) frequency(k key[K]) int {
	if t.byID != nil {
		return t.byID.Frequency(k.id)
	}
	return t.byName.Frequency(k.Name)
}

func (t *tier[K, V]) all() iter.Seq[*entry[K, V]] {
	if t.byID != nil {
		return values(t.byID.All())
	}
	return values(t.byName.All())
}

func (t *tier[K, V]) hottest() iter.Seq[*entry[K, V]] {
	if t.byID != nil {
		return values(t.byID.Hottest())
	}
	return values(t.byName.Hottest())
}

func values[K, V any](pairs iter.Seq2[K, V]) iter.Seq[V] {
	return func(yield func(V) bool) {
		pairs(func(_ K, v V) bool { return yield(v) })
	}
}
