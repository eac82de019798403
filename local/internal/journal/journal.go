// Package journal is the write buffer: it carries changes from writers to the
// upkeep in order, loses none, and hands out the IDs that name entries.
//
// A writer appends while it holds its key's lock, so the events of one ID are in
// the order in which they happened, and an ID is reused only after the last of
// them. Appending never waits for the upkeep, which may need that same lock.
// Instead the writer is told how far behind the upkeep is, and helps once it has
// let go. The journal so holds at most its limit plus one event for each writer.
package journal

import (
	"sync"
	"sync/atomic"
)

// Kind says what happened to an entry.
type Kind uint8

// The kinds of event.
const (
	Add        Kind = iota
	Update          // a write that the policy or the wheel must not miss
	Reschedule      // a read brought the deadline forward
	Remove
)

// Event is one change.
type Event struct {
	Kind     Kind
	ID, Hash uint32
	Weight   int64
	Deadline int64
}

// Backlog says what the writer of an event must do about the upkeep.
type Backlog uint8

// The backlogs, in rising order.
const (
	Short Backlog = iota // nothing
	Due                  // run the upkeep, unless it is running
	Full                 // run the upkeep, and wait for it if need be
)

// A backlog is due at batchEvents events or 1/batchShare of the cache's bound,
// and full at fullBatches times that.
const (
	batchEvents = 64
	batchShare  = 64
	fullBatches = 4
)

// Journal is safe for concurrent use. Call SetBound first.
type Journal struct {
	batchWeight atomic.Int64

	mu      sync.Mutex
	events  []Event
	weight  uint64 // of events, each counted up to the weight of a full journal
	free    []uint32
	lastID  uint32
	entries int
}

// SetBound tells the journal the cache's bound.
func (j *Journal) SetBound(bound int64) { j.batchWeight.Store(max(bound/batchShare, 1)) }

// Append records e. It gives an Add a free ID, never zero, and returns the event's ID.
func (j *Journal) Append(e Event) (uint32, Backlog) {
	batch := uint64(j.batchWeight.Load())
	j.mu.Lock()
	switch e.Kind {
	case Remove:
		j.entries--
	case Add:
		j.entries++
		if n := len(j.free) - 1; n >= 0 {
			e.ID, j.free = j.free[n], j.free[:n]
		} else {
			j.lastID++
			e.ID = j.lastID
		}
	}
	j.events = append(j.events, e)
	j.weight += min(uint64(e.Weight), fullBatches*batch)
	events, weight := len(j.events), j.weight
	j.mu.Unlock()

	switch {
	case events >= fullBatches*batchEvents || weight >= fullBatches*batch:
		return e.ID, Full
	case events >= batchEvents || weight >= batch:
		return e.ID, Due
	default:
		return e.ID, Short
	}
}

// Take returns the waiting events, and keeps spare's memory for the next ones.
func (j *Journal) Take(spare []Event) []Event {
	j.mu.Lock()
	defer j.mu.Unlock()
	events := j.events
	j.events, j.weight = spare[:0], 0
	return events
}

// Release makes IDs free for reuse: those whose Remove has been applied, and
// those whose entries left the table with no event.
func (j *Journal) Release(deleted, evicted []uint32) {
	if len(deleted)+len(evicted) == 0 {
		return
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.free = append(append(j.free, deleted...), evicted...)
	j.entries -= len(evicted)
}

// Entries returns the number of entries added and not since removed or released.
// Counting here, under a lock that inserts take anyway, spares them an atomic add.
func (j *Journal) Entries() int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.entries
}

// InUse returns the number of IDs given out and not released.
func (j *Journal) InUse() int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return int(j.lastID) - len(j.free)
}

// Len returns the number of waiting events.
func (j *Journal) Len() int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return len(j.events)
}
