package policy

import (
	"errors"
	"fmt"
)

// Check returns an error if the policy's invariants do not hold.
func (p *Policy) Check() error {
	count := 0
	for s := window; s < heads; s++ {
		var size uint64
		for i := uint32(s); ; count++ {
			next := p.nodes[i].next
			if p.nodes[next].prev != i {
				return fmt.Errorf("policy: queue %d is broken", s)
			}
			if i = next; i == uint32(s) {
				break
			}
			if p.nodes[i].segment() != s {
				return fmt.Errorf("policy: queue %d holds a node of queue %d", s, p.nodes[i].segment())
			}
			size += p.weight(i)
		}
		if size != p.size[s] {
			return fmt.Errorf("policy: queue %d weighs %d, not %d", s, size, p.size[s])
		}
	}
	switch {
	case count != p.count:
		return fmt.Errorf("policy: holds %d entries but counts %d", count, p.count)
	case p.Weight() > p.max:
		return fmt.Errorf("policy: weighs %d, over its bound of %d", p.Weight(), p.max)
	case p.size[protected] > p.protectedMax:
		return errors.New("policy: the protected queue is over its share")
	case p.lfu != nil:
		return p.lfu.check(&p.queues)
	}
	return nil
}

func (l *lfu) check(q *queues) error {
	runs := 0
	for i := q.nodes[window].next; i != uint32(window); i = q.nodes[i].next {
		next := q.nodes[i].next
		if l.uses[next] == l.uses[i] {
			continue
		}
		if runs++; l.runEnds[l.uses[i]] != i || next != uint32(window) && l.uses[next] < l.uses[i] {
			return errors.New("policy: the entries are not in the order of their uses")
		}
	}
	if runs != len(l.runEnds) {
		return fmt.Errorf("policy: has %d runs of equal uses but knows %d", runs, len(l.runEnds))
	}
	return nil
}
