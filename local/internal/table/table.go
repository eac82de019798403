// Package table is a hash table for one writer at a time and any number of
// readers, who take no lock.
//
// Entries sit in groups of seven, a cache line each. A group's control word has
// a tag byte for each slot, so a probe compares seven tags at once and follows
// almost no pointer in vain. An entry whose home group is full goes to the next
// with room, and each group counts the entries that passed over it. A probe
// stops at a count of zero, and a removal leaves no tombstone.
//
// Entries never move within an array. Storing or clearing the slot's pointer is
// the moment at which a write happens: the tag is set before it and cleared
// after it. A resize fills a new array and leaves the old one as it was, so a
// reader still on the old one sees a state that held during its call.
package table

import (
	"errors"
	"fmt"
	"math/bits"
	"sync/atomic"

	"github.com/tiercache/tiercache/local/internal/entry"
)

// TagBits is how many low bits of a hash go into the tag. The highest bits
// choose the group, so a caller with several tables should choose among them by
// the bits just above the tag.
const TagBits = 7

const (
	groupSlots = 7
	groupLoad  = 5 // entries per group at which the table grows by half

	lowBits     = 0x0001010101010101 // of each tag
	highBits    = 0x0080808080808080 // set in the tag of each slot in use
	passedShift = 56                 // the top byte counts entries that passed over
	passedMax   = 0xff               // a count that gets here stays until the next resize
)

type group[K comparable, V any] struct {
	control atomic.Uint64
	slots   [groupSlots]atomic.Pointer[entry.Entry[K, V]]
}

// View is the side of a table that readers use, at any time. It is one word
// that changes only at a resize, so a cache can keep those of all its tables
// together, and make each [Table] when it is first written.
type View[K comparable, V any] struct {
	groups atomic.Pointer[[]group[K, V]]
}

// NewViews returns the views of n empty tables.
func NewViews[K comparable, V any](n int) []View[K, V] {
	views, none := make([]View[K, V], n), new([]group[K, V])
	for i := range views {
		views[i].groups.Store(none)
	}
	return views
}

// Table maps keys to entries. Set View first, to one that no other Table in use
// has. The methods that are not View's need the caller's lock.
type Table[K comparable, V any] struct {
	*View[K, V]
	minGroups int
	count     int
}

// Reserve makes room for capacity entries, and keeps it however few there are.
// It gives up room that an earlier call reserved.
func (t *Table[K, V]) Reserve(capacity int) {
	before := t.minGroups
	if t.minGroups = (capacity + groupLoad - 1) / groupLoad; t.minGroups != before {
		t.resize(max(t.minGroups, t.count/groupLoad+1))
	}
}

// Clear removes every entry.
func (t *Table[K, V]) Clear() {
	groups := make([]group[K, V], t.minGroups)
	t.groups.Store(&groups)
	t.count = 0
}

// Len returns the number of entries.
func (t *Table[K, V]) Len() int { return t.count }

func home(hash uint32, groups int) int { return int(uint64(hash) * uint64(groups) >> 32) }

func tag(hash uint32) uint64 { return uint64(uint8(hash) | 0x80) }

func following(i, groups int) int {
	if i+1 == groups {
		return 0
	}
	return i + 1
}

// matches sets the high bit of each byte whose tag is that of hash, and rarely of another.
func matches(control uint64, hash uint32) uint64 {
	x := control ^ tag(hash)*lowBits
	return (x - lowBits) &^ x & highBits
}

func firstSlot(mask uint64) int { return bits.TrailingZeros64(mask) >> 3 }

// Position is where an entry sits. It is good until the table next changes.
type Position struct{ group, slot int }

// Find returns key's entry and its position, or nil. It is FindFunc written out for speed.
func (t *View[K, V]) Find(hash uint32, key K) (*entry.Entry[K, V], Position) {
	groups := *t.groups.Load()
	i := home(hash, len(groups))
	for range groups {
		g := &groups[i]
		control := g.control.Load()
		for m := matches(control, hash); m != 0; m &= m - 1 {
			if e := g.slots[firstSlot(m)].Load(); e != nil && e.Key == key {
				return e, Position{i, firstSlot(m)}
			}
		}
		if control>>passedShift == 0 {
			break
		}
		i = following(i, len(groups))
	}
	return nil, Position{}
}

// FindFunc returns an entry with this hash that match accepts and its position, or nil.
func (t *View[K, V]) FindFunc(hash uint32, match func(*entry.Entry[K, V]) bool) (*entry.Entry[K, V], Position) {
	groups := *t.groups.Load()
	i := home(hash, len(groups))
	for range groups {
		g := &groups[i]
		control := g.control.Load()
		for m := matches(control, hash); m != 0; m &= m - 1 {
			if e := g.slots[firstSlot(m)].Load(); e != nil && e.Hash == hash && match(e) {
				return e, Position{i, firstSlot(m)}
			}
		}
		if control>>passedShift == 0 {
			break
		}
		i = following(i, len(groups))
	}
	return nil, Position{}
}

// Holds reports whether e is still at p, which may be from before any number of changes.
func (t *Table[K, V]) Holds(p Position, e *entry.Entry[K, V]) bool {
	groups := *t.groups.Load()
	return p.group < len(groups) && groups[p.group].slots[p.slot].Load() == e
}

// Replace puts e in the place of the entry at p, which has the same key.
func (t *Table[K, V]) Replace(p Position, e *entry.Entry[K, V]) {
	(*t.groups.Load())[p.group].slots[p.slot].Store(e)
}

// Insert adds e, whose key is not in the table.
func (t *Table[K, V]) Insert(e *entry.Entry[K, V]) {
	t.count++
	if n := len(*t.groups.Load()); t.count > n*groupLoad {
		t.resize(n + n/2 + 1)
	}
	place(*t.groups.Load(), e)
}

func place[K comparable, V any](groups []group[K, V], e *entry.Entry[K, V]) {
	for i := home(e.Hash, len(groups)); ; i = following(i, len(groups)) {
		g := &groups[i]
		control := g.control.Load()
		if free := ^control & highBits; free != 0 {
			slot := firstSlot(free)
			g.control.Store(control | tag(e.Hash)<<(8*slot))
			g.slots[slot].Store(e)
			return
		}
		if control>>passedShift < passedMax {
			g.control.Store(control + 1<<passedShift)
		}
	}
}

// Remove takes out the entry at p.
func (t *Table[K, V]) Remove(p Position) {
	groups := *t.groups.Load()
	g := &groups[p.group]
	e := g.slots[p.slot].Swap(nil)
	g.control.Store(g.control.Load() &^ (0xff << (8 * p.slot)))
	for i := home(e.Hash, len(groups)); i != p.group; i = following(i, len(groups)) {
		if control := groups[i].control.Load(); control>>passedShift < passedMax {
			groups[i].control.Store(control - 1<<passedShift)
		}
	}
	t.count--
	if n := len(groups); t.count < n/2 && n/4 >= max(t.minGroups, 1) {
		t.resize(n / 4)
	}
}

func (t *Table[K, V]) resize(n int) {
	groups := make([]group[K, V], n)
	for e := range t.All {
		place(groups, e)
	}
	t.groups.Store(&groups)
}

// All yields every entry. The table must not change meanwhile.
func (t *Table[K, V]) All(yield func(*entry.Entry[K, V]) bool) {
	groups := *t.groups.Load()
	for i := range groups {
		for m := groups[i].control.Load() & highBits; m != 0; m &= m - 1 {
			if !yield(groups[i].slots[firstSlot(m)].Load()) {
				return
			}
		}
	}
}

// Check returns an error if the table's invariants do not hold.
func (t *Table[K, V]) Check() error {
	groups := *t.groups.Load()
	passed, count := make([]uint64, len(groups)), 0
	for i := range groups {
		for slot := range groupSlots {
			var want uint64
			if e := groups[i].slots[slot].Load(); e != nil {
				count++
				want = tag(e.Hash)
				for j := home(e.Hash, len(groups)); j != i; j = following(j, len(groups)) {
					passed[j]++
				}
			}
			if groups[i].control.Load()>>(8*slot)&0xff != want {
				return errors.New("table: a tag does not match its slot")
			}
		}
	}
	for i, want := range passed {
		if got := groups[i].control.Load() >> passedShift; got != want && got != passedMax {
			return fmt.Errorf("table: group %d counts %d entries passing over it, not %d", i, got, want)
		}
	}
	if count != t.Len() {
		return fmt.Errorf("table: holds %d entries but counts %d", count, t.Len())
	}
	return nil
}
