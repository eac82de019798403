// Package reads counts hits and misses exactly, and records which entries were
// used in striped ring buffers that may lose records.
//
// A ring's write position is also its count of hits, so a hit costs one atomic
// add, and one store if it is recorded. The goroutine that fills a ring is told
// to drain it. Until someone does, further records are dropped.
//
// A buffer starts with one stripe, and gets more only when goroutines collide on it.
//
// Records only serve to choose what to evict. A cache that takes in no new keys
// evicts nothing, so records are paid for with credit that insertions earn.
// Without credit a ring rests after each drain, and the policy sees a sample.
package reads

import (
	"math/bits"
	"sync/atomic"
	"unsafe"
)

const (
	ringSize = 64

	stripesPerCPU = 8
	slotBits      = 8
	maxStripes    = 1 << slotBits
	growth        = 4 // the factor by which stripes are added

	creditPerInsert = 32      // all hits are recorded up to a hit rate of 32 in 33
	maxCredit       = 1 << 16 // the longest run of hits that is recorded in full
	rest            = 31 * ringSize

	stackShift  = 11                 // no goroutine's stack is smaller than 2 KiB
	golden      = 0x9e3779b97f4a7c15 // 2^64 divided by the golden ratio
	spreadEvery = 256                // collisions on a stripe before goroutines are spread anew
)

type ring struct {
	count atomic.Int64 // records offered
	from  atomic.Int64 // the count at which recording resumes
	ids   [ringSize]atomic.Uint32
}

// Updates have a ring of their own, since they must not count as hits.
const hitRing, updateRing = 0, 1

type stripe struct {
	misses     atomic.Uint64
	collisions atomic.Uint64
	rings      [2]ring
	_          [80]byte // rounds up to cache lines, with one to spare
}

// Buffer is safe for concurrent use, except that Drain, DrainFull and Earn share the caller's lock.
type Buffer struct {
	slots [maxStripes]atomic.Pointer[stripe] // the stripes, repeated to fill it
	salt  atomic.Uint64                      // odd
	_     [64]byte

	all     atomic.Pointer[[]*stripe] // holds a stripe before any slot does
	limit   int                       // on the number of stripes
	growing atomic.Bool
	credit  int

	// Unsampled keeps rings from resting. Set it before the buffer is used.
	Unsampled bool
}

// Init readies the buffer for a machine with the given number of processors.
func (b *Buffer) Init(cpus int) {
	b.limit = 1 << bits.Len(uint(min(cpus*stripesPerCPU, maxStripes)-1))
	b.salt.Store(golden)
	b.credit = maxCredit
	b.growTo(nil, 1)
}

func (b *Buffer) stripes() []*stripe { return *b.all.Load() }

func (b *Buffer) growTo(old []*stripe, n int) {
	all := append(make([]*stripe, 0, n), old...)
	for len(all) < n {
		all = append(all, new(stripe))
	}
	b.all.Store(&all)
	for i := range b.slots {
		b.slots[i].Store(all[i%n])
	}
}

// collided notes that two goroutines used s at once. Now and then it adds
// stripes, or if there are enough, assigns goroutines to them anew.
func (b *Buffer) collided(s *stripe) {
	if s.collisions.Add(1)%spreadEvery != 0 || b.growing.Swap(true) {
		return
	}
	defer b.growing.Store(false)
	if old := b.stripes(); len(old) < b.limit {
		b.growTo(old, min(growth*len(old), b.limit))
	} else {
		b.salt.Store(b.salt.Load() * golden)
	}
}

// own picks a stripe by the address of the caller's stack, which tells
// goroutines apart at no cost. Any choice is correct.
func (b *Buffer) own() *stripe {
	var mark byte
	stack := uint64(uintptr(unsafe.Pointer(&mark))) >> stackShift
	return b.slots[stack*b.salt.Load()>>(64-slotBits)].Load()
}

// Miss counts a miss.
func (b *Buffer) Miss() {
	s := b.own()
	if before := s.misses.Load(); s.misses.Add(1) != before+1 {
		b.collided(s)
	}
}

// Hit counts a hit and records the use of id. It reports whether the ring is full.
func (b *Buffer) Hit(id uint32) (full bool) { return b.record(hitRing, id) }

// Update records a use of id that is not a hit. It reports whether the ring is full.
func (b *Buffer) Update(id uint32) (full bool) { return b.record(updateRing, id) }

func (b *Buffer) record(which int, id uint32) (full bool) {
	s := b.own()
	r := &s.rings[which]
	before := r.count.Load()
	n := r.count.Add(1) - 1
	held := n - r.from.Load()
	if uint64(held) < ringSize {
		r.ids[n&(ringSize-1)].Store(id)
	}
	if n != before {
		b.collided(s)
		return r.count.Load()-r.from.Load() >= ringSize
	}
	return held >= ringSize-1
}

// Counts returns the number of hits and misses so far.
func (b *Buffer) Counts() (hits, misses uint64) {
	for _, s := range b.stripes() {
		hits += uint64(s.rings[hitRing].count.Load())
		misses += s.misses.Load()
	}
	return hits, misses
}

// Earn adds the credit for a number of insertions.
func (b *Buffer) Earn(inserts int) {
	b.credit = min(b.credit+inserts*creditPerInsert, maxCredit)
}

// Drain passes every record to use, and ends the rest of any ring. A record
// that is being written meanwhile reads as an older one, so use must put up
// with any ID, zero included.
func (b *Buffer) Drain(use func(id uint32)) {
	for _, s := range b.stripes() {
		b.drain(&s.rings[hitRing], use)
		b.drain(&s.rings[updateRing], use)
	}
}

// DrainFull is Drain for the rings that are full.
func (b *Buffer) DrainFull(use func(id uint32)) {
	for _, s := range b.stripes() {
		for which := range s.rings {
			if r := &s.rings[which]; r.count.Load()-r.from.Load() >= ringSize {
				b.drain(r, use)
				if b.credit == 0 && !b.Unsampled {
					r.from.Add(rest)
				}
			}
		}
	}
}

func (b *Buffer) drain(r *ring, use func(id uint32)) {
	from, count := r.from.Load(), r.count.Load()
	if from == count {
		return
	}
	held := min(max(count-from, 0), ringSize)
	for n := range held {
		use(r.ids[(from+n)&(ringSize-1)].Load())
	}
	b.credit = max(b.credit-int(held), 0)
	r.from.Store(count)
}
