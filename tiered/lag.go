package tiered

import (
	"hash/crc32"
	"sync/atomic"

	"github.com/tiercache/tiercache/versioning"
)

// lagging stands in for the marks in Redis in a cache that has none: it knows
// until when the loader's replica may lack a write. Keys share buckets, which
// at worst shortens the life of another key's value.
type lagging struct {
	keys [1024]atomic.Int64
	all  atomic.Int64 // for Clear and tags
}

func (l *lagging) bucket(name string) *atomic.Int64 {
	return &l.keys[crc32.ChecksumIEEE([]byte(name))%uint32(len(l.keys))]
}

func (l *lagging) mark(w versioning.Write, until versioning.Instant) {
	if w.Op == versioning.OpClear || w.Op == versioning.OpTag {
		l.all.Store(int64(until))
	} else {
		l.bucket(w.Name).Store(int64(until))
	}
}

// marked reports whether a load that began then may have missed a write.
func (l *lagging) marked(name string, began versioning.Instant) bool {
	return int64(began) < max(l.all.Load(), l.bucket(name).Load())
}
