package state

import "github.com/tiercache/tiercache/versioning"

// BeginReplay takes up to n deferred writes that Redis could take now. Their
// partitions stay untrusted until the caller reports on them with Replayed.
func (s *State) BeginReplay(n int) []versioning.Write {
	s.mu.Lock()
	defer s.unlock()
	writes := s.deferred.Take(n, s.cfg.Redis.Writable)
	for i, w := range writes {
		if (i == 0 || w.Partition != writes[i-1].Partition) && s.cfg.Redis.Readable(w.Partition) {
			s.parts[w.Partition].failedReplays++ // until one of them arrives
		}
	}
	return writes
}

// maxFailedReplays is how often a partition's replay may fail right after a heartbeat
// has succeeded. One of the writes is then taken to be what fails, and a Clear replaces them.
const maxFailedReplays = 4

// Replayed applies the writes from BeginReplay that reached Redis, and defers
// the others again. It returns how many arrived, and how often the queue overflowed.
func (s *State) Replayed(writes []Sent) (arrived, overflows int) {
	s.mu.Lock()
	defer s.unlock()
	for _, w := range writes {
		if s.deferred.Done(w.Write, w.Err == nil) {
			overflows++
		}
		if w.Err == nil {
			arrived++
			s.parts[w.Partition].failedReplays = 0
			s.applyLocked(w.Write, w.At)
		}
	}
	for _, w := range writes {
		if p := &s.parts[w.Partition]; p.failedReplays >= maxFailedReplays {
			p.failedReplays = 0
			s.deferClearLocked(w.Partition)
		}
	}
	return arrived, overflows
}

// Defer queues a write for the next replay.
func (s *State) Defer(w versioning.Write) {
	s.mu.Lock()
	defer s.unlock()
	s.deferred.Add(w)
}

func (s *State) deferClearLocked(partition int) {
	s.deferred.Add(versioning.Write{Partition: partition, Op: versioning.OpClear})
}

// HasDeferred reports whether a partition has writes that have not reached Redis.
func (s *State) HasDeferred(partition int) bool {
	s.mu.Lock()
	defer s.unlock()
	return s.deferred.Pending(partition)
}

// Deferred counts the writes that have not reached Redis.
func (s *State) Deferred() int {
	s.mu.Lock()
	defer s.unlock()
	return s.deferred.Len()
}
