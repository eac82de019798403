// Package entry lays out what the cache stores for one key.
//
// A write makes a new entry, or replaces a value of one [Word] atomically, so a
// reader needs no lock. Optional fields follow the Entry in the same allocation,
// and two bits of the Entry say which are there. An entry thus pays only for what
// it uses, and the table needs only one pointer type.
package entry

import (
	"math"
	"sync/atomic"
	"unsafe"
	"weak"
)

// Never is the time that does not come. Times are nanoseconds since the cache was made.
const Never = math.MaxInt64

// MaxID is the highest ID that an entry can hold.
const MaxID = 1<<shapeShift - 1

const shapeShift = 30

// Each shape begins with the fields of the one before it.
const (
	shapePlain = iota
	shapeTimed
	shapeScheduled
	shapeWeak
)

// Entry is a key and its value. Make one with [New] or [NewWeak], and never copy it.
type Entry[K comparable, V any] struct {
	Key   K // zero if held weakly
	Value V // zero if held weakly
	Hash  uint32
	meta  uint32 // shape<<shapeShift | ID; atomic once other goroutines can see the entry
}

// moment is an atomic.Int64 that can be given its first value without the cost of an atomic store.
type moment struct {
	_  [0]atomic.Int64 // for its alignment
	at int64
}

func (m *moment) load() int64 { return atomic.LoadInt64(&m.at) }

func (m *moment) move(from, to int64) bool { return atomic.CompareAndSwapInt64(&m.at, from, to) }

type timed[K comparable, V any] struct {
	Entry[K, V]
	deadline moment
}

type scheduled[K comparable, V any] struct {
	timed[K, V]
	limit     int64 // Times.Limit and Times.Own: see packLimit
	refreshAt moment
}

type weakly[K comparable, V any] struct {
	scheduled[K, V]
	key, value weak.Pointer[byte] // zero if held strongly
}

// Times are the moments in an entry's life. Each may be [Never].
type Times struct {
	Deadline  int64 // when it expires
	Limit     int64 // how far reads may move the deadline
	RefreshAt int64 // when a read starts a refresh
	Own       bool  // the lifetime was given for this entry, in place of the cache's
}

// farthest is the latest limit that leaves room for a flag: about 146 years. Any later is Never.
const farthest = Never >> 1

// packLimit puts t.Own into the lowest bit of t.Limit, to keep the entry a word smaller.
func packLimit(t Times) int64 {
	packed := max(min(t.Limit, farthest), -farthest) << 1
	if t.Own {
		packed |= 1
	}
	return packed
}

// New returns the smallest entry that holds t. With movable set it has a
// deadline even if that is Never.
func New[K comparable, V any](hash uint32, key K, value V, t Times, movable bool) *Entry[K, V] {
	switch {
	case t.Limit != Never || t.RefreshAt != Never || t.Own:
		e := &scheduled[K, V]{limit: packLimit(t)}
		e.Entry = Entry[K, V]{key, value, hash, shapeScheduled << shapeShift}
		e.deadline.at = t.Deadline
		e.refreshAt.at = t.RefreshAt
		return &e.Entry
	case t.Deadline != Never || movable:
		e := &timed[K, V]{Entry: Entry[K, V]{key, value, hash, shapeTimed << shapeShift}}
		e.deadline.at = t.Deadline
		return &e.Entry
	default:
		return &Entry[K, V]{key, value, hash, shapePlain}
	}
}

// NewWeak returns an entry that does not keep its key, its value or both alive.
// Whichever is weak must have a pointer type. A nil pointer is never collected.
func NewWeak[K comparable, V any](hash uint32, key K, value V, t Times, weakKey, weakValue bool) *Entry[K, V] {
	e := &weakly[K, V]{}
	e.Entry = Entry[K, V]{key, value, hash, shapeWeak << shapeShift}
	e.limit = packLimit(t)
	e.deadline.at = t.Deadline
	e.refreshAt.at = t.RefreshAt
	if weakKey {
		e.key = weaken(&e.Key)
	}
	if weakValue {
		e.value = weaken(&e.Value)
	}
	return &e.Entry
}

// weaken moves the pointer in *field into a weak pointer.
func weaken[P any](field *P) weak.Pointer[byte] {
	strong := (**byte)(unsafe.Pointer(field))
	w := weak.Make(*strong)
	*strong = nil
	return w
}

// strengthen undoes weaken, and reports whether the object still exists.
func strengthen[P any](w weak.Pointer[byte], field *P) bool {
	if w == (weak.Pointer[byte]{}) {
		return true
	}
	strong := w.Value()
	*(**byte)(unsafe.Pointer(field)) = strong
	return strong != nil
}

// Unpack returns the key and value however they are held. If either was
// collected it is nil and alive is false. It is not for entries that are overwritten.
func (e *Entry[K, V]) Unpack() (key K, value V, alive bool) {
	key, value = e.Key, e.Value
	if e.shape() != shapeWeak {
		return key, value, true
	}
	w := (*weakly[K, V])(unsafe.Pointer(e))
	keyAlive, valueAlive := strengthen(w.key, &key), strengthen(w.value, &value)
	return key, value, keyAlive && valueAlive
}

// HeldKey returns the key however it is held, which is nil if it was collected.
func (e *Entry[K, V]) HeldKey() K {
	key := e.Key
	if e.shape() == shapeWeak {
		strengthen((*weakly[K, V])(unsafe.Pointer(e)).key, &key)
	}
	return key
}

// ID names the key to the policy and the timer wheel. An update keeps it.
func (e *Entry[K, V]) ID() uint32 { return atomic.LoadUint32(&e.meta) & MaxID }

// SetID must be called once, before other goroutines can see the entry.
func (e *Entry[K, V]) SetID(id uint32) { e.meta |= id }

// Renumber changes the ID of an entry that other goroutines can see. Calls must not overlap.
func (e *Entry[K, V]) Renumber(id uint32) { atomic.StoreUint32(&e.meta, e.shape()<<shapeShift|id) }

func (e *Entry[K, V]) shape() uint32 { return atomic.LoadUint32(&e.meta) >> shapeShift }

// Plain reports whether the entry is only a key and a value, so that reading it needs no clock.
func (e *Entry[K, V]) Plain() bool { return atomic.LoadUint32(&e.meta) <= MaxID }

// Deadline returns when the entry expires.
func (e *Entry[K, V]) Deadline() int64 {
	if e.Plain() {
		return Never
	}
	return (*timed[K, V])(unsafe.Pointer(e)).deadline.load()
}

// MoveDeadline changes the deadline if it is still from.
func (e *Entry[K, V]) MoveDeadline(from, to int64) bool {
	return !e.Plain() && (*timed[K, V])(unsafe.Pointer(e)).deadline.move(from, to)
}

// Times returns the entry's times.
func (e *Entry[K, V]) Times() Times {
	if e.shape() < shapeScheduled {
		return Times{e.Deadline(), Never, Never, false}
	}
	s := (*scheduled[K, V])(unsafe.Pointer(e))
	t := Times{s.deadline.load(), s.limit >> 1, s.refreshAt.load(), s.limit&1 != 0}
	if t.Limit == farthest {
		t.Limit = Never
	}
	return t
}

// RefreshAt is Times().RefreshAt.
func (e *Entry[K, V]) RefreshAt() int64 {
	if e.shape() < shapeScheduled {
		return Never
	}
	return (*scheduled[K, V])(unsafe.Pointer(e)).refreshAt.load()
}

// MoveRefresh changes the refresh time if it is still from.
func (e *Entry[K, V]) MoveRefresh(from, to int64) bool {
	return e.shape() >= shapeScheduled &&
		(*scheduled[K, V])(unsafe.Pointer(e)).refreshAt.move(from, to)
}
