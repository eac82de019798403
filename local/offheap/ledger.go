package offheap

import (
	"slices"
	"unsafe"

	"github.com/tiercache/tiercache/local/internal/mapped"
	"github.com/tiercache/tiercache/local/internal/policy"
)

const (
	// idBytes is the most bookkeeping that an ID brings with it: 24 bytes in the
	// policy's arrays, 16 in the index, 14 in the sketch and 6 in the history.
	idBytes = 60
	// baseBytes is the bookkeeping of a shard with no entries.
	baseBytes = 16 << 10

	// Uses reach the policy in batches, whose cache misses overlap.
	useBatch = 64

	// Uses only serve to choose what to evict. So all are recorded as long as
	// insertions earn credit, and without it one in useSample.
	creditPerInsert = 32
	maxCredit       = 1 << 12
	useSample       = 16
)

// A ledger gives each of a shard's entries an ID, and keeps the policy told of them.
type ledger struct {
	credit  int
	skipped uint
	waiting int
	uses    [useBatch]uint32

	policy *policy.Policy
	memory []byte // for the policy and then the free IDs; nil where there is no mmap
	room   int    // the IDs that memory has room for
	lastID uint32
	free   []uint32 // the IDs up to lastID that no entry has
}

// open readies the ledger of a shard with the given budget.
func (l *ledger) open(budget int) (err error) {
	if mapped.Supported { // or else the arrays had better grow as they are needed
		l.room = budget / idBytes
		l.memory, err = mapped.New(aligned(policy.MemoryFor(l.room)) + l.room*int(unsafe.Sizeof(l.lastID)))
	}
	if err != nil {
		return err
	}
	l.clear()
	return nil
}

// clear forgets every entry.
func (l *ledger) clear() {
	if l.policy != nil && l.memory != nil {
		for id := range l.lastID {
			l.policy.Remove(id + 1) // a new policy needs the memory to hold no entry
		}
		mapped.Release(l.memory)
	}
	*l = ledger{
		credit: maxCredit, memory: l.memory, room: l.room,
		policy: policy.New(policy.Config{Max: 1, Weighted: true, Lean: true, Memory: l.memory, Capacity: l.room}),
	}
	if l.memory != nil {
		l.free = unsafe.Slice((*uint32)(unsafe.Pointer(&l.freeMemory()[0])), l.room)[:0]
	}
}

func (l *ledger) freeMemory() []byte { return l.memory[aligned(policy.MemoryFor(l.room)):] }

// bytes returns the memory that the shard's bookkeeping may be taking.
func (l *ledger) bytes() int { return baseBytes + int(l.lastID)*idBytes }

// use notes a hit or an overwrite.
func (l *ledger) use(id uint32) {
	if l.credit > 0 {
		l.credit--
	} else if l.skipped++; l.skipped%useSample != 0 {
		return
	}
	l.uses[l.waiting] = id
	if l.waiting++; l.waiting == useBatch {
		l.catchUp()
	}
}

// catchUp applies the noted uses, as it must before an ID can change hands.
func (l *ledger) catchUp() {
	for _, id := range l.uses[:l.waiting] {
		l.policy.Touch(id)
	}
	l.waiting = 0
}

func (l *ledger) add(hash uint32, weight int) (id uint32) {
	l.catchUp()
	if n := len(l.free) - 1; n >= 0 {
		id, l.free = l.free[n], l.free[:n]
	} else {
		l.lastID++
		id = l.lastID
	}
	l.credit = min(l.credit+creditPerInsert, maxCredit)
	l.policy.Add(id, hash, int64(weight))
	return id
}

func (l *ledger) reweigh(id uint32, weight int) {
	l.use(id)
	l.catchUp()
	l.policy.Reweigh(id, int64(weight))
}

func (l *ledger) remove(id uint32) {
	l.catchUp()
	l.policy.Remove(id)
	l.free = append(l.free, id)
}

// sparse reports whether unused IDs take a large part of the budget, or a notable
// part and are the majority.
func (l *ledger) sparse(budget int) bool {
	const large, notable = 8, 64
	wasted := len(l.free) * idBytes
	return wasted > budget/large || wasted > budget/notable && len(l.free) > l.policy.Len()
}

// pack gives the entries the lowest IDs, and gives up the memory of the rest.
func (l *ledger) pack(renumber func(hash, from, to uint32)) {
	l.catchUp()
	count := uint32(l.policy.Len())
	low := slices.DeleteFunc(l.free, func(id uint32) bool { return id > count })
	for id := l.lastID; len(low) > 0; id-- {
		if l.policy.Has(id) {
			renumber(l.policy.Hash(id), id, low[0])
			l.policy.Renumber(id, low[0])
			low = low[1:]
		}
	}
	l.lastID, l.free = count, l.free[:0]
	l.policy.Trim(count)
	if l.memory != nil {
		for _, part := range append(l.policy.Unused(), l.freeMemory()) {
			mapped.Release(part)
		}
	}
}
