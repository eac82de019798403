package entry

import (
	"reflect"
	"sync/atomic"
	"unsafe"
)

// A Word says whether an entry's value can be replaced by one atomic store, and by which.
type Word uint8

// The kinds of word.
const (
	NoWord Word = iota // the value never changes
	pointerWord
	numberWord
)

const wordSize = unsafe.Sizeof(uintptr(0))

// WordFor returns the Word for values of type V.
func WordFor[V any]() Word {
	switch t := reflect.TypeFor[V](); t.Kind() {
	case reflect.Pointer, reflect.Map, reflect.Chan, reflect.Func, reflect.UnsafePointer:
		return pointerWord
	case reflect.Int, reflect.Uint, reflect.Int64, reflect.Uint64, reflect.Uintptr, reflect.Float64:
		if t.Size() == wordSize {
			return numberWord
		}
	}
	return NoWord
}

// Load returns the value of an entry that is not weak. Read the deadline first:
// it is then never later than that of the value.
func (e *Entry[K, V]) Load(w Word) V {
	switch at := unsafe.Pointer(&e.Value); {
	case unsafe.Sizeof(e.Value) != wordSize || w == NoWord:
		return e.Value
	case w == pointerWord:
		p := atomic.LoadPointer((*unsafe.Pointer)(at))
		return *(*V)(unsafe.Pointer(&p))
	default:
		n := atomic.LoadUintptr((*uintptr)(at))
		return *(*V)(unsafe.Pointer(&n))
	}
}

// Overwrite gives an entry that is [Entry.Simple] a new value, and a deadline that
// is no earlier. w is not NoWord. Calls must not overlap.
func (e *Entry[K, V]) Overwrite(w Word, value V, deadline int64) {
	if at, from := unsafe.Pointer(&e.Value), unsafe.Pointer(&value); w == pointerWord {
		atomic.StorePointer((*unsafe.Pointer)(at), *(*unsafe.Pointer)(from))
	} else {
		atomic.StoreUintptr((*uintptr)(at), *(*uintptr)(from))
	}
	if !e.Plain() {
		atomic.StoreInt64(&(*timed[K, V])(unsafe.Pointer(e)).deadline.at, deadline)
	}
}

// Simple reports whether the entry is what [New] makes for this deadline and no other times.
func (e *Entry[K, V]) Simple(deadline int64) bool {
	if deadline == Never {
		return e.Plain()
	}
	return e.shape() == shapeTimed
}
