package versioning

import (
	"math"
	"time"
)

// An Instant is a reading of a node's own monotonic clock. It means nothing on
// another node.
type Instant = time.Duration

// Never is earlier than every reading, and can be subtracted without overflow.
const Never Instant = math.MinInt64 / 4

// A Position is a point in a partition's history. The zero Position stands for
// "Redis was not involved": it includes nothing, and nothing includes it.
type Position struct {
	Epoch uint64 // changes when history was lost, which voids every value
	Term  uint64 // changes with the epoch, and when another server takes over
	Seq   uint64 // counts writes
}

// Includes reports whether a read at p is known to have seen the write at q.
func (p Position) Includes(q Position) bool {
	return p.Seq >= q.Seq && p.sameTerm(q) && p.Epoch != 0
}

func (p Position) sameTerm(q Position) bool {
	return p.Term == q.Term && p.Epoch == q.Epoch
}

// An Op is a kind of write, spelled as it is in messages.
type Op string

// The kinds of write.
const (
	OpUpdate Op = "update" // one key has a new value
	OpDelete Op = "delete" // one key's value is void
	OpTag    Op = "tag"    // every value with one tag is void
	OpClear  Op = "clear"  // every value is void
)

// A Write is one change to one partition.
type Write struct {
	Partition int
	Op        Op
	Name      string // the key or the tag; empty for OpClear
}

// An Overlap notes the writes to a key that were heard while it was being read.
type Overlap struct {
	noted  bool
	latest Position
}

// Note records a write.
func (o *Overlap) Note(at Position) {
	switch {
	case !o.noted || at.Includes(o.latest):
		o.noted, o.latest = true, at
	case !o.latest.Includes(at):
		o.latest = Position{} // the writes have no order, so no read has seen them all
	}
}

// Admits reports whether a result read at asOf has seen every noted write.
func (o *Overlap) Admits(asOf Position) bool {
	return !o.noted || asOf.Includes(o.latest)
}
