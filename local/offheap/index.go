package offheap

import (
	"unsafe"

	"github.com/tiercache/tiercache/local/internal/mapped"
)

// An index finds records by hash. It is a hash table with linear probing, in
// mapped memory. A hash's home slot is in proportion to its value, so the slots
// are roughly in the order of their hashes at every size of the table.
type index struct {
	memory []byte
	slots  []slot
	count  int
}

// A slot is a hash and the offset of its record in the log, or zero.
type slot uint64

const (
	slotBytes = 8
	minSlots  = 512
)

func slotFor(hash uint32, offset int) slot { return slot(hash)<<32 | slot(offset/recordAlign+1) }

func (s slot) hash() uint32 { return uint32(s >> 32) }
func (s slot) offset() int  { return int(uint32(s)-1) * recordAlign }

func (x *index) home(hash uint32) int { return int(uint64(hash) * uint64(len(x.slots)) >> 32) }

func (x *index) next(i int) int {
	if i+1 == len(x.slots) {
		return 0
	}
	return i + 1
}

// find returns the position of a slot with this hash whose offset match accepts, or -1.
func (x *index) find(hash uint32, match func(offset int) bool) int {
	for i := x.home(hash); x.slots[i] != 0; i = x.next(i) {
		if s := x.slots[i]; s.hash() == hash && match(s.offset()) {
			return i
		}
	}
	return -1
}

// position returns where the slot of the record at offset is.
func (x *index) position(hash uint32, offset int) int {
	return x.find(hash, func(other int) bool { return other == offset })
}

// reserve makes room for one more slot. The table is kept from a half to three quarters full.
func (x *index) reserve() error {
	if 4*x.count < 3*len(x.slots) {
		return nil
	}
	return x.fit()
}

// fit moves the slots to a table that they fill by half. If it fails, the index is as it was.
func (x *index) fit() error {
	size := max(2*x.count, minSlots)
	memory, err := mapped.New(size * slotBytes)
	if err != nil {
		return err
	}
	old := *x
	*x = index{memory: memory, slots: unsafe.Slice((*slot)(unsafe.Pointer(&memory[0])), size)}
	for _, s := range old.slots {
		if s != 0 {
			x.insert(s)
		}
	}
	return mapped.Free(old.memory)
}

func (x *index) insert(s slot) {
	i := x.home(s.hash())
	for x.slots[i] != 0 {
		i = x.next(i)
	}
	x.slots[i] = s
	x.count++
}

// remove empties a position, and moves later slots back so that no probe stops short of them.
func (x *index) remove(hole int) {
	for i := x.next(hole); x.slots[i] != 0; i = x.next(i) {
		if x.distance(x.home(x.slots[i].hash()), i) >= x.distance(hole, i) {
			x.slots[hole], hole = x.slots[i], i
		}
	}
	x.slots[hole] = 0
	x.count--
}

// distance returns the steps that a probe takes from one position to another.
func (x *index) distance(from, to int) int {
	if to < from {
		return to - from + len(x.slots)
	}
	return to - from
}

// scanSlots is about how many slots one scan looks at.
const scanSlots = 256

// scan visits the records with hashes from first up to some last, which it returns.
func (x *index) scan(first uint32, visit func(offset int)) (last uint32) {
	last = uint32(min(uint64(first)+scanSlots<<32/uint64(len(x.slots)), 1<<32-1))
	start := x.home(first)
	homes := x.home(last) - start + 1
	for i, steps := start, 0; steps < len(x.slots) && (steps < homes || x.slots[i] != 0); i, steps = x.next(i), steps+1 {
		if s := x.slots[i]; s != 0 && first <= s.hash() && s.hash() <= last {
			visit(s.offset())
		}
	}
	return last
}
