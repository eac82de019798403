package local

import "github.com/tiercache/tiercache/local/internal/entry"

// update is a short cut for the commonest Set: of a key that has a live value, in
// a cache where nobody needs to hear of that. If it returns false it has done nothing.
//
// A value of one word is overwritten in place. That spares the allocation, and
// leaves the table's cache lines with the other processors.
func (c *Cache[K, V]) update(hash uint32, key K, value V) bool {
	old, at := c.view(hash).Find(hash, key)
	if old == nil {
		return false
	}
	now, deadline := int64(unread), int64(entry.Never)
	if ttl := c.opts.ExpireAfterWrite; ttl > 0 {
		now = c.now()
		deadline = after(now, ttl)
	}
	if !old.Simple(deadline) {
		return false
	}
	var e *entry.Entry[K, V]
	if c.word == entry.NoWord {
		e = entry.New(hash, key, value, entry.Times{Deadline: deadline, Limit: entry.Never, RefreshAt: entry.Never}, false)
	}

	s := c.shard(hash)
	s.mu.Lock()
	// An expired value has to be counted, and an earlier deadline has to reach the wheel.
	if was := old.Deadline(); now >= was || deadline < was || len(s.claims) > 0 || !s.table.Holds(at, old) {
		s.mu.Unlock()
		return false
	}
	s.flights.Delete(key)
	id := old.ID()
	if e == nil {
		old.Overwrite(c.word, value, deadline)
	} else {
		e.SetID(id)
		s.table.Replace(at, e)
	}
	s.mu.Unlock()

	if c.reads.Update(id) {
		c.drainReads()
	}
	return true
}
