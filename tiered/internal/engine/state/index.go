package state

import (
	"iter"
	"math"
	"strconv"
	"unsafe"

	"github.com/tiercache/tiercache/local"
	"github.com/tiercache/tiercache/tiered/internal/keyname"
)

// localOverhead is about what package local spends on each entry.
const localOverhead = 80

// An index finds entries by key. Integer keys are indexed as numbers, which
// spares hits the formatting, and strings by name. Exactly one table is set.
//
// A key that a function names is indexed by the hash of its name, which a hit
// has remembered. Should two names have one hash, each evicts the other.
//
// It has no expiry of its own: a hit reads the clock once, for freshness and
// expiry together, and the sweep removes what has expired.
type index struct {
	byNumber   table[uint64]
	byName     table[string]
	wholeTable                          // whichever is set
	keyMask    uint64                   // the bits that an integer key has
	hash       func(name string) uint64 // nil unless it gives the numbers
}

// A table is a local.Cache. It is held as an interface because Go compiles a
// generic type's methods anew in each package whose types lead to it, and that
// would be every package of a user's that holds a cache.
type table[K comparable] interface {
	wholeTable
	Get(K) (*Entry, bool)
	Peek(K) (*Entry, bool)
	Set(K, *Entry)
	Delete(K)
	Frequency(K) int
	All() iter.Seq2[K, *Entry]
}

// wholeTable is the methods of a table that name no key.
type wholeTable interface {
	Len() int
	Weight() int64
	Stats() local.Stats
	SetMax(int64) error
	CleanUp()
	Clear()
	Close()
}

func newIndex(cfg Config) (x index, err error) {
	if cfg.HashesNames {
		x.hash = keyname.Hash
	}
	if cfg.IntegerKeyBits == 0 && x.hash == nil {
		x.byName, err = newTable[string](cfg)
		x.wholeTable = x.byName
	} else {
		x.byNumber, err = newTable[uint64](cfg)
		x.wholeTable, x.keyMask = x.byNumber, math.MaxUint64>>(64-cfg.IntegerKeyBits)
	}
	return x, err
}

func newTable[K comparable](cfg Config) (table[K], error) {
	if cfg.MaxBytes == 0 {
		return local.New(local.Options[K, *Entry]{MaxEntries: cfg.MaxEntries})
	}
	overhead := int64(unsafe.Sizeof(Entry{})) + cfg.ValueSize + localOverhead
	return local.New(local.Options[K, *Entry]{
		MaxWeight: cfg.MaxBytes,
		Weigher:   func(_ K, e *Entry) int64 { return e.Bytes + int64(len(e.Key.Name)) + overhead },
	})
}

// number returns a key's place in byNumber.
func (x *index) number(k *Key) uint64 {
	if x.hash != nil {
		return x.hash(k.Name)
	}
	return k.Number
}

func (x *index) peek(k *Key) (e *Entry) {
	if x.byName != nil {
		e, _ = x.byName.Peek(k.Name)
	} else if e, _ = x.byNumber.Peek(x.number(k)); x.hash != nil && e != nil && e.Key.Name != k.Name {
		return nil
	}
	return e
}

// peekName is peek for a key that is known only by its name, as in a message.
func (x *index) peekName(name string) *Entry {
	k := Key{Name: name}
	if x.keyMask != 0 {
		k.Number = parseInteger(name) & x.keyMask
	}
	if e := x.peek(&k); e != nil && e.Key.Name == name {
		return e
	}
	return nil
}

// parseInteger returns the bits of a decimal number. What it returns for other
// text does not matter, since no entry of an integer key has such a name.
func parseInteger(name string) uint64 {
	if name != "" && name[0] == '-' {
		n, _ := strconv.ParseInt(name, 10, 64)
		return uint64(n)
	}
	n, _ := strconv.ParseUint(name, 10, 64)
	return n
}

func (x *index) set(e *Entry) {
	if x.byName != nil {
		x.byName.Set(e.Key.Name, e)
	} else {
		x.byNumber.Set(x.number(&e.Key), e)
	}
}

func (x *index) delete(k *Key) {
	if x.byName != nil {
		x.byName.Delete(k.Name)
	} else {
		x.byNumber.Delete(x.number(k))
	}
}

func (x *index) frequency(k *Key) int {
	if x.byName != nil {
		return x.byName.Frequency(k.Name)
	}
	return x.byNumber.Frequency(x.number(k))
}

func (x *index) all() iter.Seq[*Entry] {
	if x.byName != nil {
		return entries(x.byName.All())
	}
	return entries(x.byNumber.All())
}

func entries[K comparable](pairs iter.Seq2[K, *Entry]) iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		pairs(func(_ K, e *Entry) bool { return yield(e) })
	}
}
