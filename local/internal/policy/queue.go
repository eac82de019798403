package policy

import "slices"

// segment is the queue that a node is in. Its value is also the index of that queue's head.
type segment uint8

const (
	nowhere segment = iota
	window
	probation
	protected
	heads // the number of nodes before that of ID 0
)

// node is what the policy knows of an entry. It holds no pointer, so the
// garbage collector never looks at it.
type node struct {
	prev, next uint32 // next leads from the oldest to the newest
	hash       uint32
	usedAt     tick
	gap        uint8 // ticks between its last two uses, up to unknownGap
	state      uint8 // unsketched<<segmentBits | segment
}

const (
	segmentBits = 2
	segmentMask = 1<<segmentBits - 1
)

func (n *node) segment() segment { return segment(n.state & segmentMask) }

// unsketched returns the number of uses that were left out of the sketch.
func (n *node) unsketched() int { return int(n.state >> segmentBits) }

func (n *node) setUnsketched(uses int) { n.state = uint8(uses)<<segmentBits | n.state&segmentMask }

// queues are the three LRU queues, as circular lists in one array.
type queues struct {
	nodes   []node
	weights []int64 // by node; nil if every entry weighs 1
	size    [heads]uint64
}

func (q *queues) init() {
	q.reach(uint32(heads) - 1)
	for head := range uint32(heads) {
		q.nodes[head] = node{prev: head, next: head}
	}
}

// reach makes room for node i.
func (q *queues) reach(i uint32) {
	if more := int(i) + 1 - len(q.nodes); more > 0 {
		q.nodes = slices.Grow(q.nodes, more)[:i+1]
		if q.weights != nil {
			q.weights = slices.Grow(q.weights, more)[:i+1]
		}
	}
}

func (q *queues) weight(i uint32) uint64 {
	if q.weights == nil {
		return 1
	}
	return uint64(q.weights[i])
}

// oldest returns the least recently used node of s, or 0.
func (q *queues) oldest(s segment) uint32 {
	if i := q.nodes[s].next; i != uint32(s) {
		return i
	}
	return 0
}

func (q *queues) push(i uint32, s segment) {
	n, head := &q.nodes[i], &q.nodes[s]
	n.prev, n.next = head.prev, uint32(s)
	n.state |= uint8(s)
	q.nodes[head.prev].next = i
	head.prev = i
	q.size[s] += q.weight(i)
}

func (q *queues) unlink(i uint32) {
	n := &q.nodes[i]
	q.nodes[n.prev].next, q.nodes[n.next].prev = n.next, n.prev
	q.size[n.segment()] -= q.weight(i)
	n.state &^= segmentMask
}

// move makes i the newest node of s.
func (q *queues) move(i uint32, s segment) {
	q.unlink(i)
	q.push(i, s)
}

// moveAfter puts i right after another node of its queue, or after the head.
func (q *queues) moveAfter(i, before uint32) {
	n := &q.nodes[i]
	q.nodes[n.prev].next, q.nodes[n.next].prev = n.next, n.prev
	n.prev, n.next = before, q.nodes[before].next
	q.nodes[n.prev].next, q.nodes[n.next].prev = i, i
}
