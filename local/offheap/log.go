package offheap

import "github.com/tiercache/tiercache/local/internal/mapped"

// A log holds a shard's records, in segments of one size. New records go to the
// end of the head segment, and one that leaves is only marked. When the head is
// full, the segment with the fewest live bytes is compacted and becomes the head.
// So room that one size of value has left can be taken by any other.
//
// The log knows nothing of popularity. The policy keeps the live bytes below its
// capacity, and it tells the index of each record that it moves.
type log struct {
	memory       []byte
	segmentBytes int
	index        *index

	segments []segment // those in use, which are the first of the memory
	limit    int       // on their number
	head     int       // or noSegment
	draining int       // a segment that takes no records, or noSegment
}

type segment struct {
	filled int32 // bytes of records, live or not
	live   int32
}

const noSegment = -1

func (l *log) at(offset int) record { return l.memory[offset:] }

// allocate returns room for a record, unless no segment has that much.
func (l *log) allocate(size int) (offset int, ok bool) {
	if l.head == noSegment || int(l.segments[l.head].filled)+size > l.segmentBytes {
		if l.head = l.nextHead(size); l.head == noSegment {
			return 0, false
		}
	}
	head := &l.segments[l.head]
	offset = l.head*l.segmentBytes + int(head.filled)
	head.filled += int32(size)
	head.live += int32(size)
	return offset, true
}

// nextHead returns a segment with size bytes free at its end, or noSegment. It
// takes up more memory only if that spares it a costly compaction.
func (l *log) nextHead(size int) int {
	i, room := l.emptiest()
	switch {
	case room < max(size, l.segmentBytes/2) && len(l.segments) < l.limit:
		l.segments = append(l.segments, segment{})
		return len(l.segments) - 1
	case room < size:
		return noSegment
	}
	l.compact(i)
	return i
}

// emptiest returns the segment that would have the most room once compacted.
func (l *log) emptiest() (best, room int) {
	best, room = noSegment, -1
	for i, s := range l.segments {
		if free := l.segmentBytes - int(s.live); free > room && i != l.draining {
			best, room = i, free
		}
	}
	return best, room
}

// compact slides a segment's live records to its start.
func (l *log) compact(i int) {
	s := &l.segments[i]
	start := i * l.segmentBytes
	for from, to := start, start; s.filled != s.live && to < start+int(s.live); {
		r := l.at(from)
		size := r.size()
		if r.id() != 0 {
			l.move(from, to, size)
			to += size
		}
		from += size
	}
	s.filled = s.live
}

func (l *log) move(from, to, size int) {
	if from != to {
		hash := l.at(from).hash()
		l.index.slots[l.index.position(hash, from)] = slotFor(hash, to)
		copy(l.memory[to:], l.memory[from:from+size])
	}
}

// free marks a record as gone.
func (l *log) free(offset int) {
	r := l.at(offset)
	r.setID(0)
	l.segments[offset/l.segmentBytes].live -= int32(r.size())
}

// drain moves records out of a segment until it has room for that many bytes. A
// record that fits in no other is passed to evict, which must free it.
func (l *log) drain(i, room int, evict func(offset int)) {
	l.draining, l.head = i, noSegment
	for from := i * l.segmentBytes; int(l.segments[i].live)+room > l.segmentBytes; {
		r := l.at(from)
		size := r.size()
		if r.id() != 0 {
			if to, ok := l.allocate(size); ok {
				l.move(from, to, size)
				l.free(from)
			} else {
				evict(from)
			}
		}
		from += size
	}
	l.draining = noSegment
}

// place is an allocate that always succeeds. A large record may need others to
// be moved first, and some of those to be evicted.
func (l *log) place(size int, evict func(offset int)) int {
	offset, ok := l.allocate(size)
	if !ok {
		i, _ := l.emptiest()
		l.drain(i, size, evict)
		offset, _ = l.allocate(size)
	}
	return offset
}

// setLimit changes the number of segments allowed, and gives up the memory of any beyond it.
func (l *log) setLimit(limit int, evict func(offset int)) {
	l.limit = limit
	for last := len(l.segments) - 1; last >= limit; last-- {
		l.drain(last, l.segmentBytes, evict)
		l.segments = l.segments[:last]
		mapped.Release(l.memory[last*l.segmentBytes:][:l.segmentBytes])
	}
}

// clear forgets every record, and gives up the memory.
func (l *log) clear() {
	mapped.Release(l.memory[:len(l.segments)*l.segmentBytes])
	l.segments, l.head = l.segments[:0], noSegment
}
