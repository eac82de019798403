// Package wheel is a hierarchical timer wheel over entry IDs.
//
// Time is cut into ticks of about a millisecond, and a tick is read as digits in
// base 64. A timer goes to the level of the highest digit in which its tick
// differs from the current one, and to the bucket of that digit. When time
// reaches a bucket, all of it moves to the due list at once.
//
// The wheel keeps no deadlines, and a timer can come due early. The caller looks
// at the entry and schedules it again if it has time left. That one step both
// moves timers down the levels and lets a deadline be put off without telling
// the wheel.
package wheel

import (
	"errors"
	"math"
	"math/bits"
	"slices"

	"github.com/tiercache/tiercache/local/internal/shrink"
)

const (
	tickShift = 20
	digitBits = 6
	buckets   = 1 << digitBits
	levels    = 8 // enough for any int64

	// Lists are circular. Their heads are the first links, and an ID's link follows them.
	due   = levels*buckets + 1 // link 0 means "in no list"
	heads = due + 1
)

type link struct{ prev, next uint32 }

// Wheel is ready to use as a zero value, and allocates nothing until it has a
// timer. It is not safe for concurrent use.
type Wheel struct {
	links []link
	tick  int64
	count int
}

// Len returns the number of timers.
func (w *Wheel) Len() int { return w.count }

// Has reports whether id has a timer.
func (w *Wheel) Has(id uint32) bool {
	return int(id+heads) < len(w.links) && w.links[id+heads].next != 0
}

func bucket(level int, digits int64) uint32 {
	return uint32(1 + level*buckets + int(digits&(buckets-1)))
}

// Schedule sets id's timer, in place of any that it has.
func (w *Wheel) Schedule(id uint32, deadline int64) {
	w.Cancel(id)
	i := id + heads
	if int(i) >= len(w.links) {
		w.grow(int(i) + 1)
	}
	tick := max(deadline>>tickShift, w.tick)
	level := (bits.Len64(uint64(tick^w.tick)|1) - 1) / digitBits
	head := bucket(level, tick>>(level*digitBits))
	last := w.links[head].prev
	w.links[i] = link{last, head}
	w.links[last].next, w.links[head].prev = i, i
	w.count++
}

func (w *Wheel) grow(n int) {
	first := len(w.links) == 0
	w.links = slices.Grow(w.links, n-len(w.links))[:n]
	if first {
		for head := uint32(1); head < heads; head++ {
			w.links[head] = link{head, head}
		}
	}
}

// Renumber gives id's timer, if it has one, to a lower ID that has none.
func (w *Wheel) Renumber(id, to uint32) {
	if w.Has(id) {
		l, i := w.links[id+heads], to+heads
		w.links[id+heads], w.links[i] = link{}, l
		w.links[l.prev].next, w.links[l.next].prev = i, i
	}
}

// Trim gives up the room for IDs above last, none of which has a timer.
func (w *Wheel) Trim(last uint32) {
	w.links = shrink.Slice(w.links[:min(len(w.links), int(last)+heads+1)])
}

// Cancel removes id's timer, if it has one.
func (w *Wheel) Cancel(id uint32) {
	if !w.Has(id) {
		return
	}
	l := w.links[id+heads]
	w.links[l.prev].next, w.links[l.next].prev = l.next, l.prev
	w.links[id+heads] = link{}
	w.count--
}

// Advance makes due the timers of every tick before that of now. With exact set
// it adds those of the current tick, and so leaves out no deadline up to now.
func (w *Wheel) Advance(now int64, exact bool) {
	from := w.tick
	w.tick = max(now>>tickShift, from)
	if w.count == 0 {
		return
	}
	for level, to := 0, w.tick; from != to; level, from, to = level+1, from>>digitBits, to>>digitBits {
		for digits := from; digits <= min(to, from|(buckets-1)); digits++ {
			w.makeDue(bucket(level, digits))
		}
	}
	if exact {
		w.makeDue(bucket(0, w.tick))
	}
}

func (w *Wheel) makeDue(head uint32) {
	l := w.links[head]
	if l.next == head {
		return
	}
	last := w.links[due].prev
	w.links[last].next, w.links[l.next].prev = l.next, last
	w.links[l.prev].next, w.links[due].prev = due, l.prev
	w.links[head] = link{head, head}
}

// Pop removes and returns a timer that is due.
func (w *Wheel) Pop() (id uint32, ok bool) {
	if w.count == 0 || w.links[due].next == due {
		return 0, false
	}
	id = w.links[due].next - heads
	w.Cancel(id)
	return id, true
}

// Next returns a time before which no timer comes due: math.MaxInt64 if there is none.
func (w *Wheel) Next() int64 {
	if w.count == 0 {
		return math.MaxInt64
	}
	if w.links[due].next == due {
		for level := range levels {
			from := w.tick >> (level * digitBits)
			for digits := from; digits <= from|(buckets-1); digits++ {
				if head := bucket(level, digits); w.links[head].next != head {
					return digits << (level*digitBits + tickShift)
				}
			}
		}
	}
	return w.tick << tickShift
}

// Check returns an error if the wheel's invariants do not hold.
func (w *Wheel) Check() error {
	count := 0
	for head := uint32(1); int(head) < min(heads, len(w.links)); head++ {
		for i := head; ; count++ {
			next := w.links[i].next
			if w.links[next].prev != i {
				return errors.New("wheel: a list is broken")
			}
			if i = next; i == head {
				break
			}
		}
	}
	if count != w.count {
		return errors.New("wheel: the count of timers is wrong")
	}
	return nil
}
