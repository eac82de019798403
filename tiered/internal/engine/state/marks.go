package state

import (
	"hash/crc32"
	"time"

	"github.com/tiercache/tiercache/versioning"
)

// localMarks stands in for the marks in Redis, in a cache that has none. It
// knows until when the loader may not see a write. To bound its memory, keys
// and tags share buckets, which at worst shortens the life of another key's value.
type localMarks struct {
	names [1024]versioning.Instant
	all   versioning.Instant
}

func (m *localMarks) bucket(name string) *versioning.Instant {
	return &m.names[crc32.ChecksumIEEE([]byte(name))%uint32(len(m.names))]
}

// Mark records, in a cache without Redis, that loads may miss a write for some time yet.
func (s *State) Mark(w versioning.Write, life time.Duration) {
	s.mu.Lock()
	defer s.unlock()
	s.markLocked(w, life)
}

func (s *State) markLocked(w versioning.Write, life time.Duration) {
	if s.marks == nil || life <= 0 {
		return
	}
	until := &s.marks.all
	if w.Op != versioning.OpClear {
		until = s.marks.bucket(w.Name)
	}
	*until = max(*until, s.Now()+life)
}

// Marked reports whether, in a cache without Redis, a load that began at the
// given time may have missed a write to its key or to one of its value's tags.
func (s *State) Marked(name string, tags []string, began versioning.Instant) bool {
	if s.marks == nil {
		return false
	}
	s.mu.Lock()
	defer s.unlock()
	until := max(s.marks.all, *s.marks.bucket(name))
	for _, tag := range tags {
		until = max(until, *s.marks.bucket(tag))
	}
	return began < until
}
