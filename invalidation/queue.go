package invalidation

import "github.com/tiercache/tiercache/versioning"

// maxQueueBytes bounds the names in a queue, however long its keys are.
const maxQueueBytes = 32 << 20

// A Queue holds the writes that Redis has not been told of, one for each key
// or tag. A partition that would take it past its bound is queued as one Clear
// instead, so nothing is lost. A Queue is not safe for concurrent use.
type Queue struct {
	limit      int
	len, bytes int // of the writes that wait
	parts      []partitionQueue
}

type partitionQueue struct {
	writes  map[versioning.Write]struct{}
	sending int // taken, and not yet reported on
}

// NewQueue returns a queue of at most limit keys and tags.
func NewQueue(partitions, limit int) *Queue {
	return &Queue{limit: limit, parts: make([]partitionQueue, partitions)}
}

// Add queues a write, and reports whether the queue overflowed.
func (q *Queue) Add(w versioning.Write) (overflowed bool) {
	if w.Op == versioning.OpUpdate {
		w.Op = versioning.OpDelete // a replay carries no value
	}
	p, all := &q.parts[w.Partition], versioning.Write{Partition: w.Partition, Op: versioning.OpClear}
	_, known := p.writes[w]
	if _, cleared := p.writes[all]; known || cleared {
		return false
	}
	overflowed = w != all && (q.len >= q.limit || q.bytes+len(w.Name) > maxQueueBytes)
	if overflowed || w == all {
		for old := range p.writes {
			q.remove(old)
		}
		w = all
	}
	if p.writes == nil {
		p.writes = map[versioning.Write]struct{}{}
	}
	p.writes[w] = struct{}{}
	q.len++
	q.bytes += len(w.Name)
	return overflowed
}

func (q *Queue) remove(w versioning.Write) {
	p := &q.parts[w.Partition]
	if delete(p.writes, w); len(p.writes) == 0 {
		p.writes = nil // a map never shrinks
	}
	q.len--
	q.bytes -= len(w.Name)
}

// Take removes up to n writes of the partitions that are up, for sending. Each
// stays pending until Done. The same write may be added again meanwhile.
func (q *Queue) Take(n int, up func(partition int) bool) (writes []versioning.Write) {
	for i := range q.parts {
		if q.parts[i].writes == nil || !up(i) {
			continue
		}
		for w := range q.parts[i].writes {
			if len(writes) == n {
				return writes
			}
			q.remove(w)
			q.parts[i].sending++
			writes = append(writes, w)
		}
	}
	return writes
}

// Done reports on a write from Take. One that failed is queued again, as by Add.
func (q *Queue) Done(w versioning.Write, sent bool) (overflowed bool) {
	q.parts[w.Partition].sending--
	return !sent && q.Add(w)
}

// Pending reports whether a partition has writes that have not reached Redis.
func (q *Queue) Pending(partition int) bool {
	return q.parts[partition].writes != nil || q.parts[partition].sending > 0
}

// Len returns the number of writes that have not reached Redis.
func (q *Queue) Len() int {
	n := q.len
	for _, p := range q.parts {
		n += p.sending
	}
	return n
}
