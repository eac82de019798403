package state

import (
	"hash/crc32"
	"slices"
	"time"

	"github.com/tiercache/tiercache/versioning"
)

// localMarks stands in for the marks and versions in Redis, in a cache that has
// none. To bound its memory, keys and tags share buckets, which at worst
// shortens the life of another key's value.
type localMarks struct {
	names [1024]bucket
	all   bucket // for Clear
}

type bucket struct {
	open      int                // marks that have not been closed
	until     versioning.Instant // loads before then may miss a write
	writtenAt versioning.Instant
}

func newLocalMarks() *localMarks {
	m := &localMarks{all: bucket{writtenAt: versioning.Never}}
	for i := range m.names {
		m.names[i] = m.all
	}
	return m
}

func (m *localMarks) named(name string) *bucket {
	return &m.names[crc32.ChecksumIEEE([]byte(name))%uint32(len(m.names))]
}

func (m *localMarks) of(w versioning.Write) *bucket {
	if w.Op == versioning.OpClear {
		return &m.all
	}
	return m.named(w.Name)
}

// MarkOpened records, in a cache without Redis, that a change in the database may be under way.
func (s *State) MarkOpened(w versioning.Write) {
	if s.marks != nil {
		s.mu.Lock()
		defer s.unlock()
		s.marks.of(w).open++
	}
}

// MarkClosed undoes MarkOpened, for a change that may still commit within doubt from now.
func (s *State) MarkClosed(w versioning.Write, doubt time.Duration) {
	if s.marks != nil {
		s.mu.Lock()
		defer s.unlock()
		b := s.marks.of(w)
		b.open, b.until = b.open-1, max(b.until, s.Now()+doubt)
	}
}

// noteWriteLocked records one of the node's own writes.
func (s *State) noteWriteLocked(w versioning.Write) {
	if s.marks != nil {
		b, now := s.marks.of(w), s.Now()
		b.writtenAt, b.until = now, max(b.until, now+s.cfg.ReplicaLag)
	}
}

// Marked reports whether, in a cache without Redis, a load that began at the
// given time may have missed a change to its key or to one of its value's tags.
// Built says that the value was built from other cached values.
func (s *State) Marked(name string, tags []string, began versioning.Instant, built bool) bool {
	if s.marks == nil {
		return false
	}
	s.mu.Lock()
	defer s.unlock()
	marked := func(b *bucket) bool {
		return b.open > 0 || began < b.until || built && began-b.writtenAt < s.settlingTime()
	}
	return marked(&s.marks.all) || marked(s.marks.named(name)) ||
		slices.ContainsFunc(tags, func(tag string) bool { return marked(s.marks.named(tag)) })
}
