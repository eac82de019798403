package admin

import (
	"fmt"
	"maps"

	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/versioning"
)

// A tail turns a cache's messages into events. It holds them against the partitions'
// positions, so that a write which was not heard is at least counted. It does no I/O.
type tail struct {
	emit       func(Event)
	partitions map[int]*progress // by slot
	bulk       map[bulkWrite]*echo
}

// progress is how far the tail has got in one partition.
type progress struct {
	epoch uint64
	heard uint64 // the last seq that was heard, or reported as missed
	known uint64 // the last seq that a poll found
	// foreign is the latest epoch that a message had and the partition did not. All
	// databases of a server share their channels.
	foreign uint64
}

// A bulkWrite is a tag or a Clear. It goes to every partition, and is shown once.
type bulkWrite struct {
	op   versioning.Op
	name string
}

// An echo is how often a bulk write has been heard of late.
type echo struct {
	times map[int]int // by slot
	shown int
	old   bool // it has not been heard since the last review
}

// polled records where a partition stands.
func (t *tail) polled(slot int, at versioning.Position) {
	switch p := t.partitions[slot]; {
	case at.Epoch == 0: // there is no record until the next script
	case p == nil:
		t.partitions[slot] = &progress{epoch: at.Epoch, heard: at.Seq, known: at.Seq}
	case p.epoch != at.Epoch:
		*p = progress{epoch: at.Epoch, heard: 1, known: at.Seq} // an epoch begins at 1
		t.emit(Event{Kind: Reset, Detail: fmt.Sprintf("Redis lost history, so the partition in slot %d starts empty", slot)})
	default:
		p.known = at.Seq
	}
}

// isNews reports whether a message is of an epoch that only a poll can tell from another database's.
func (t *tail) isNews(m invalidation.Message) bool {
	p := t.partitions[m.Slot]
	return p != nil && m.At.Epoch > max(p.epoch, p.foreign)
}

// heard emits a message's write, after any that it shows to have been missed.
func (t *tail) heard(m invalidation.Message) {
	if p := t.partitions[m.Slot]; p != nil {
		if m.At.Epoch != p.epoch {
			p.foreign = max(p.foreign, m.At.Epoch)
			return
		}
		if m.At.Seq > p.heard+1 {
			t.missed(m.At.Seq - p.heard - 1)
		}
		p.heard = max(p.heard, m.At.Seq)
	}
	if !t.isEcho(m) {
		t.emit(eventOf(m))
	}
}

// isEcho reports whether a message is of a bulk write that was just heard in another partition.
func (t *tail) isEcho(m invalidation.Message) bool {
	if m.Op != versioning.OpTag && m.Op != versioning.OpClear || len(t.partitions) <= 1 {
		return false
	}
	w := bulkWrite{m.Op, m.Name}
	if e := t.bulk[w]; e != nil {
		// Partitions run ahead of each other, so the write is new if this one has now heard it most often.
		e.times[m.Slot]++
		if e.old = false; e.times[m.Slot] <= e.shown {
			return true
		}
		e.shown++
	} else if len(t.bulk) < backlog {
		t.bulk[w] = &echo{times: map[int]int{m.Slot: 1}, shown: 1}
	}
	return false
}

// review comes a while after each poll. It reports whether writes that the poll found are still unheard.
func (t *tail) review() (deaf bool) {
	var unheard uint64
	for _, p := range t.partitions {
		if p.known > p.heard {
			unheard, p.heard = unheard+p.known-p.heard, p.known
		}
	}
	if unheard > 0 {
		t.missed(unheard)
	}
	maps.DeleteFunc(t.bulk, func(_ bulkWrite, e *echo) bool {
		wasOld := e.old
		e.old = true
		return wasOld
	})
	return unheard > 0
}

func (t *tail) missed(writes uint64) { t.emit(Event{Kind: Missed, Missed: writes}) }
