package offheap

import (
	"errors"
	"math"
	"sync"
	"time"

	"github.com/tiercache/tiercache/local/internal/mapped"
)

// A shard is a whole cache for one share of the hashes. Its memory is touched
// only under its lock, and only while it is open.
type shard struct {
	layout layout
	born   time.Time // the zero of deadlines

	mu                      sync.Mutex
	open                    bool
	hits, misses, evictions uint64
	index                   index
	log                     log
	ledger                  ledger
}

func (s *shard) init(l layout, born time.Time, memory []byte) error {
	s.layout, s.born, s.open = l, born, true
	s.log = log{memory: memory, segmentBytes: l.segmentBytes, index: &s.index, head: noSegment, draining: noSegment}
	return errors.Join(s.index.fit(), s.ledger.open(l.shardBytes))
}

// close frees all but the log's memory, which is the cache's.
func (s *shard) close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := errors.Join(mapped.Free(s.index.memory), mapped.Free(s.ledger.memory))
	s.open, s.index, s.log, s.ledger = false, index{}, log{}, ledger{}
	return err
}

// findLocked returns key's record and its position in the index, or nil. It
// removes a record that has expired.
func (s *shard) findLocked(hash uint32, key string) (record, int) {
	if !s.open {
		return nil, 0
	}
	i := s.index.find(hash, func(offset int) bool { return string(s.log.at(offset).key()) == key })
	if i < 0 {
		return nil, 0
	}
	r := s.log.at(s.index.slots[i].offset())
	if s.expired(r) {
		s.removeLocked(i)
		return nil, 0
	}
	return r, i
}

// positionLocked returns where in the index the record with an ID is.
func (s *shard) positionLocked(hash, id uint32) int {
	return s.index.find(hash, func(offset int) bool { return s.log.at(offset).id() == id })
}

func (s *shard) expired(r record) bool {
	return r.timed() && int64(time.Since(s.born)) >= r.deadline()
}

func (s *shard) get(dst []byte, hash uint32, key string, counts bool) ([]byte, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r, _ := s.findLocked(hash, key)
	if r == nil {
		if counts {
			s.misses++
		}
		return dst, false
	}
	if counts {
		s.hits++
		s.ledger.use(r.id())
	}
	return append(dst, r.value()...), true
}

func (s *shard) set(it *item) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.open {
		return ErrClosed
	}
	var id uint32
	size := it.size()
	switch old, i := s.findLocked(it.hash, it.key); {
	case old == nil:
		if err := s.index.reserve(); err != nil {
			return err
		}
		id = s.ledger.add(it.hash, s.weight(size))
	case old.size() == size:
		s.ledger.use(old.id())
		old.write(old.id(), it)
		return nil
	default:
		id = s.unlinkLocked(i)
		s.ledger.reweigh(id, s.weight(size))
	}
	if s.makeRoomLocked(id) {
		offset := s.log.place(size, s.evictAtLocked)
		s.log.at(offset).write(id, it)
		s.index.insert(slotFor(it.hash, offset))
	}
	s.packLocked()
	return nil
}

// weight returns what a record counts against the budget. A large one counts as
// its share of a segment that is filled with its like. What small ones leave
// unused at the end of a segment is within the log's slack.
func (s *shard) weight(size int) int {
	const smallShare = 32
	if segment := s.layout.segmentBytes; size > segment/smallShare {
		return segment / (segment / size)
	}
	return size
}

// makeRoomLocked evicts until the shard is within its budget. The entry with the
// ID newcomer has no record yet, and the result is whether the policy has kept it.
func (s *shard) makeRoomLocked(newcomer uint32) (kept bool) {
	bookkeeping, p := s.ledger.bytes(), s.ledger.policy
	p.SetMax(int64(max(s.layout.shardBytes-bookkeeping, 1)))
	kept = true
	for id, ok := p.Evict(); ok; id, ok = p.Evict() {
		if s.evictions++; id == newcomer {
			kept = false
			s.ledger.remove(id)
		} else {
			s.removeLocked(s.positionLocked(p.Hash(id), id))
		}
	}
	s.log.setLimit(s.layout.segmentsBeside(bookkeeping), s.evictAtLocked)
	return kept
}

func (s *shard) evictAtLocked(offset int) {
	s.evictions++
	s.removeLocked(s.index.position(s.log.at(offset).hash(), offset))
}

// removeLocked removes the entry at a position in the index.
func (s *shard) removeLocked(i int) { s.ledger.remove(s.unlinkLocked(i)) }

// unlinkLocked removes an entry from the index and the log, and returns its ID.
func (s *shard) unlinkLocked(i int) (id uint32) {
	offset := s.index.slots[i].offset()
	id = s.log.at(offset).id()
	s.log.free(offset)
	s.index.remove(i)
	return id
}

// packLocked cuts the bookkeeping down once there are far fewer entries than
// there were, as after a shift to larger values, so that those get its memory.
func (s *shard) packLocked() {
	if !s.ledger.sparse(s.layout.shardBytes) || s.index.fit() != nil {
		return
	}
	s.ledger.pack(func(hash, from, to uint32) {
		s.log.at(s.index.slots[s.positionLocked(hash, from)].offset()).setID(to)
	})
}

func (s *shard) delete(hash uint32, key string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r, i := s.findLocked(hash, key); r != nil {
		s.removeLocked(i)
	}
}

func (s *shard) clear() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.open {
		return
	}
	clear(s.index.slots)
	s.index.count = 0
	_ = s.index.fit() // if there is no memory for a smaller table, this one will do
	s.log.clear()
	s.ledger.clear()
}

// keys appends the keys with hashes from first up to some last, which it returns.
func (s *shard) keys(list []string, first uint32) (_ []string, last uint32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.open {
		return list, math.MaxUint32
	}
	last = s.index.scan(first, func(offset int) {
		if r := s.log.at(offset); !s.expired(r) {
			list = append(list, string(r.key()))
		}
	})
	return list, last
}

func (s *shard) addStats(to *Stats) {
	s.mu.Lock()
	defer s.mu.Unlock()
	to.Hits += s.hits
	to.Misses += s.misses
	to.Evictions += s.evictions
	if s.open {
		to.Entries += s.index.count
		to.Bytes += int64(s.ledger.policy.Weight()) + int64(s.index.count)*idBytes
	}
}
