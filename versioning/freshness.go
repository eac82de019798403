package versioning

import "time"

// A Stamp says what is known about a local entry.
type Stamp struct {
	// AsOf is where the partition stood when the entry was read or checked.
	AsOf Position
	// CheckedAt is a time by which the entry had seen every write.
	CheckedAt Instant
	// Tick is the latest generation of bulk invalidations that the entry is known
	// to have survived. See [Cuts].
	Tick uint64
}

// A Proof says that the node has applied every write after Floor that reached
// Redis before ProvenAt.
type Proof struct {
	Floor    Position
	ProvenAt Instant
}

// Covers reports whether the proof applies to an entry: whether the entry was read
// at or after Floor, so that the node has heard of every write since.
func (p *Proof) Covers(s *Stamp) bool {
	return s.AsOf.Includes(p.Floor)
}

// CurrentAt returns the latest time at which an entry is known to have been
// current. The proof must have been taken before the entry was looked up: a
// later one may count a write that has since dropped the entry.
func (p *Proof) CurrentAt(s *Stamp) Instant {
	if p.Covers(s) {
		return max(s.CheckedAt, p.ProvenAt)
	}
	return s.CheckedAt
}

// Fresh is the freshness rule: whether what was current at the given time may
// answer a read that starts at now.
func Fresh(currentAt, now Instant, bound time.Duration) bool {
	return now-currentAt < bound
}
