package tiered

import (
	"hash/crc32"
	"sync/atomic"

	"github.com/tiercache/tiercache/versioning"
)

// lagging stands in for the marks in Redis in a cache that has none: it knows
// until when the loader may not see a write. Keys and tags share buckets, which
// at worst shortens the life of another key's value.
type lagging struct {
	names [1024]atomic.Int64
	all   atomic.Int64
}

func (l *lagging) bucket(name string) *atomic.Int64 {
	return &l.names[crc32.ChecksumIEEE([]byte(name))%uint32(len(l.names))]
}

// mark is called under Cache.mu.
func (l *lagging) mark(w versioning.Write, until versioning.Instant) {
	b := &l.all
	if w.Op != versioning.OpClear {
		b = l.bucket(w.Name)
	}
	b.Store(max(b.Load(), int64(until)))
}

// marked reports whether a load that began then may have missed a write.
func (l *lagging) marked(name string, tags []string, began versioning.Instant) bool {
	until := max(l.all.Load(), l.bucket(name).Load())
	for _, tag := range tags {
		until = max(until, l.bucket(tag).Load())
	}
	return int64(began) < until
}
