package policy

import "math"

// lfu keeps the window sorted by uses, and equals from the least recently used
// to the most. A use moves a node to the end of the next run of equals, so
// knowing where each run ends makes every step take constant time.
type lfu struct {
	uses    []uint32          // by node
	runEnds map[uint32]uint32 // by number of uses: the last node that has so many

	// written is the node whose write is being made room for. With the fewest
	// uses it would often be its own victim, and a full cache would never change.
	written uint32
}

// add sorts in node i, which has just been pushed.
func (l *lfu) add(q *queues, i uint32) {
	if more := int(i) + 1 - len(l.uses); more > 0 {
		l.uses = append(l.uses, make([]uint32, more)...)
	}
	l.written = i
	l.enter(q, i, 1, uint32(window))
}

// raise counts a use of node i.
func (l *lfu) raise(q *queues, i uint32) {
	uses := l.uses[i]
	end := l.runEnds[uses]
	if end == i {
		end = q.nodes[i].prev
	}
	l.leave(q, i)
	l.enter(q, i, min(uses, math.MaxUint32-1)+1, end)
}

// enter makes i the last node with that many uses. If there is no other, it goes after node before.
func (l *lfu) enter(q *queues, i, uses, before uint32) {
	if end, ok := l.runEnds[uses]; ok {
		before = end
	}
	q.moveAfter(i, before)
	l.uses[i], l.runEnds[uses] = uses, i
}

// leave takes node i, which is still linked, out of its run.
func (l *lfu) leave(q *queues, i uint32) {
	switch uses, prev := l.uses[i], q.nodes[i].prev; {
	case l.runEnds[uses] != i:
	case l.uses[prev] == uses: // the head has none
		l.runEnds[uses] = prev
	default:
		delete(l.runEnds, uses)
	}
}

func (l *lfu) renumber(from, to uint32) {
	l.uses[to] = l.uses[from]
	if l.runEnds[l.uses[to]] == from {
		l.runEnds[l.uses[to]] = to
	}
}

// spare keeps node i from the evictions that follow. l may be nil, and i may be 0 for no node.
func (l *lfu) spare(i uint32) {
	if l != nil {
		l.written = i
	}
}
