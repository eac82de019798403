package keyname

import (
	"math/bits"
	"reflect"
	"sync"
	"sync/atomic"
	"unsafe"
)

const (
	firstSlots = 16

	// leastLimit is how many names a memo may hold however small its cache is.
	leastLimit = 1024

	// maxName bounds a name that is remembered.
	maxName = 512
)

// A Memo remembers the names of keys of one type. It is safe for concurrent use,
// and a nil Memo remembers nothing.
//
// It holds no values, and a key's name never changes. So nothing has to be taken
// out of it after a write, and the cache goes on finding its entries by name.
//
// It is a hash table whose slots are written once, so readers take no lock. When
// it is half full it doubles, unless it has twice as many names as the cache has
// entries. Then most are of keys that have left the cache, and it starts anew.
type Memo struct {
	table  atomic.Pointer[table]
	layout layout

	mu    sync.Mutex // guards the rest, and writes to the table
	names int
	// pinned keeps alive what the images point to, so that no other object takes its address.
	pinned map[unsafe.Pointer]struct{}
}

// A table has a power of two of slots, and some are always empty.
type table struct{ slots []slot }

// A slot has the name's hash beside the record, so that the processor can go on to
// the cache's own table while it waits for the record's memory.
type slot struct {
	record            atomic.Pointer[record]
	keyHash, nameHash uint64 // set before the record
}

type record struct{ image, name string }

// NewMemo returns nil for a type whose keys are too large or not [SelfContained].
func NewMemo(keyType reflect.Type) *Memo {
	l, ok := layoutOf(keyType)
	if !ok {
		return nil
	}
	m := &Memo{layout: l, pinned: map[unsafe.Pointer]struct{}{}}
	m.table.Store(&table{make([]slot, firstSlots)})
	return m
}

// Find returns a key's name and its [Hash], if they are remembered. It allocates nothing.
func (m *Memo) Find(key unsafe.Pointer) (name string, hash uint64, found bool) {
	if m == nil {
		return "", 0, false
	}
	t, keyHash := m.table.Load(), m.layout.hash(key)
	for i := keyHash; ; i++ {
		s := t.at(i)
		r := s.record.Load()
		if r == nil {
			return "", 0, false
		}
		if s.keyHash == keyHash && m.layout.matches(key, r.image) {
			return r.name, s.nameHash, true
		}
	}
}

// Share returns a key's name, in the memo's own copy if it has one. An entry that
// is given that copy can be compared with it by address.
func (m *Memo) Share(key unsafe.Pointer, name string) string {
	if held, _, found := m.Find(key); found && held == name {
		return held
	}
	return name
}

// Add remembers a key's name, for a cache that has this many entries. It does
// nothing if the key or the name is too long, or if it would have to wait.
func (m *Memo) Add(key unsafe.Pointer, name string, entries int) {
	if m == nil || len(name) > maxName {
		return
	}
	image, fits := m.layout.image(key)
	if !fits || !m.mu.TryLock() {
		return
	}
	defer m.mu.Unlock()
	if _, _, found := m.Find(key); found {
		return
	}
	m.makeRoomLocked(max(2*entries, leastLimit))
	for _, offset := range m.layout.pointers {
		m.pinned[*(*unsafe.Pointer)(unsafe.Add(key, offset))] = struct{}{}
	}
	m.table.Load().put(m.layout.hash(key), Hash(name), &record{image, name})
	m.names++
}

// makeRoomLocked makes room for one more name, of at most limit.
func (m *Memo) makeRoomLocked(limit int) {
	old := m.table.Load().slots
	switch {
	case m.names >= limit:
		// A reader that is still on the old table had its key before the pins
		// went, so nothing in that key can have taken the address of one.
		m.table.Store(&table{make([]slot, min(len(old), 1<<bits.Len(uint(limit))))})
		m.names, m.pinned = 0, map[unsafe.Pointer]struct{}{}
	case m.names >= len(old)/2:
		grown := &table{make([]slot, 2*len(old))}
		for i := range old {
			if r := old[i].record.Load(); r != nil {
				grown.put(old[i].keyHash, old[i].nameHash, r)
			}
		}
		m.table.Store(grown)
	}
}

func (t *table) at(i uint64) *slot { return &t.slots[i&uint64(len(t.slots)-1)] }

func (t *table) put(keyHash, nameHash uint64, r *record) {
	i := keyHash
	for t.at(i).record.Load() != nil {
		i++
	}
	s := t.at(i)
	s.keyHash, s.nameHash = keyHash, nameHash
	s.record.Store(r)
}
