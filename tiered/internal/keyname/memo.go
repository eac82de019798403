package keyname

import (
	"hash/maphash"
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
	seed   maphash.Seed
	layout layout

	mu    sync.Mutex // guards the rest, and writes to the table
	names int
	// pinned keeps alive what the images point to, so that no other object takes its address.
	pinned map[unsafe.Pointer]struct{}
}

// A table has a power of two of slots, and some are always empty.
type table struct{ slots []slot }

type slot struct {
	record atomic.Pointer[record]
	hash   uint64 // set before the record
}

// A record is the start of one allocation, which goes on with an image and a name.
type record struct{ imageLen, nameLen uint16 }

const recordSize = int(unsafe.Sizeof(record{}))

func newRecord(image []byte, name string) *record {
	const aligned = 4 // the runtime aligns a small allocation only as far as its size suggests
	block := make([]byte, (recordSize+len(image)+len(name)+aligned-1)&^(aligned-1))
	copy(block[recordSize:], image)
	copy(block[recordSize+len(image):], name)
	r := (*record)(unsafe.Pointer(&block[0]))
	*r = record{uint16(len(image)), uint16(len(name))}
	return r
}

func (r *record) contents() (image, name string) {
	nameAt := recordSize + int(r.imageLen)
	block := unsafe.String((*byte)(unsafe.Pointer(r)), nameAt+int(r.nameLen))
	return block[recordSize:nameAt], block[nameAt:]
}

// NewMemo returns nil for a type whose keys are too large or not [SelfContained].
func NewMemo(keyType reflect.Type) *Memo {
	l, ok := layoutOf(keyType)
	if !ok {
		return nil
	}
	m := &Memo{seed: maphash.MakeSeed(), layout: l, pinned: map[unsafe.Pointer]struct{}{}}
	m.table.Store(&table{make([]slot, firstSlots)})
	return m
}

// Find returns a key's name, if it is remembered. It allocates nothing.
func (m *Memo) Find(key unsafe.Pointer) (name string, found bool) {
	if m == nil {
		return "", false
	}
	var room [maxImage]byte
	image, fits := m.layout.image(key, &room)
	if !fits {
		return "", false
	}
	return m.table.Load().find(maphash.Bytes(m.seed, image), image)
}

// Add remembers a key's name, for a cache that has this many entries. It does
// nothing if the key or the name is too long, or if it would have to wait.
func (m *Memo) Add(key unsafe.Pointer, name string, entries int) {
	if m == nil || len(name) > maxName {
		return
	}
	var room [maxImage]byte
	image, fits := m.layout.image(key, &room)
	if !fits || !m.mu.TryLock() {
		return
	}
	defer m.mu.Unlock()
	hash := maphash.Bytes(m.seed, image)
	if _, found := m.table.Load().find(hash, image); found {
		return
	}
	m.makeRoomLocked(max(2*entries, leastLimit))
	for _, offset := range m.layout.pointers {
		m.pinned[*(*unsafe.Pointer)(unsafe.Add(key, offset))] = struct{}{}
	}
	m.table.Load().put(hash, newRecord(image, name))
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
				grown.put(old[i].hash, r)
			}
		}
		m.table.Store(grown)
	}
}

func (t *table) at(i uint64) *slot { return &t.slots[i&uint64(len(t.slots)-1)] }

func (t *table) find(hash uint64, image []byte) (name string, found bool) {
	for i := hash; ; i++ {
		s := t.at(i)
		r := s.record.Load()
		if r == nil {
			return "", false
		}
		if s.hash == hash {
			if held, name := r.contents(); held == string(image) {
				return name, true
			}
		}
	}
}

func (t *table) put(hash uint64, r *record) {
	i := hash
	for t.at(i).record.Load() != nil {
		i++
	}
	t.at(i).hash = hash
	t.at(i).record.Store(r)
}
