package state

import (
	"time"

	"github.com/tiercache/tiercache/local/offheap"
)

// Status is the state's part in Stats and Health.
type Status struct {
	Hits      uint64 // a read under way may be counted and then taken off again
	Evictions uint64
	Entries   int
	Bytes     int64 // zero unless the local tier is bounded by bytes
	OffHeap   offheap.Stats

	// These are zero without Redis.
	Partitions int
	Deferred   int
	Untrusted  int           // partitions whose reads go to the database
	Down       int           // partitions to which the Redis breaker has stopped reads
	ProofAge   time.Duration // of the oldest proof
}

// Status returns the present figures.
func (s *State) Status() Status {
	// The local tier counts what it finds, which it can do without contention.
	found := s.index.Stats()
	status := Status{Hits: found.Hits - min(found.Hits, s.unusable.Load()), Evictions: found.Evictions, Entries: s.index.Len()}
	if s.cfg.MaxBytes > 0 {
		status.Bytes = s.index.Weight()
	}
	if s.HasOffHeap() {
		status.OffHeap = s.offHeap.store.Stats()
	}
	if s.cfg.Redis == nil {
		return status
	}
	status.Partitions, status.Down = len(s.parts), s.PartitionsDown()
	s.mu.Lock()
	defer s.unlock()
	now := s.Now()
	status.Deferred = s.deferred.Len()
	for i := range s.parts {
		if _, ok := s.trustedLocked(i, now); !ok {
			status.Untrusted++
		}
		status.ProofAge = max(status.ProofAge, now-max(s.proofLocked(i).ProvenAt, 0))
	}
	return status
}

// PartitionsDown counts the partitions to which the Redis breaker has stopped reads.
func (s *State) PartitionsDown() (n int) {
	for i := range s.parts {
		if !s.cfg.Redis.Readable(i) {
			n++
		}
	}
	return n
}

// Inspect returns a key's entry, or nil if it has none that is live and has not
// expired. It also says whether the entry is fresh, and whether the node would
// read Redis for the key. It counts as no use.
func (s *State) Inspect(k *Key) (e *Entry, fresh, trusted bool) {
	s.mu.Lock()
	defer s.unlock()
	now := s.Now()
	_, trusted = s.trustedLocked(k.Partition, now)
	if e = s.liveLocked(k); e == nil || now >= e.ExpiresAt {
		return nil, false, trusted
	}
	return e, s.freshLocked(e, now), trusted
}

func (s *State) holds(k *Key) bool {
	e, _, _ := s.Inspect(k)
	return e != nil
}

// EachKey calls fn for each key in the local tier, until it returns false. It
// holds no lock meanwhile.
func (s *State) EachKey(fn func(*Key) bool) {
	for e := range s.index.all() {
		if s.holds(&e.Key) && !fn(&e.Key) {
			return
		}
	}
}

// Resize changes the bound of the local tier, and evicts what no longer fits.
func (s *State) Resize(bound int64) error { return s.index.SetMax(bound) }
