package policy

const (
	// The policy is sparse once it has room for sparseFactor times its entries,
	// which count as at least minRoom.
	sparseFactor = 8
	minRoom      = 128
)

// reserved returns the number of entries that the policy was asked to keep room for.
func (p *Policy) reserved() int { return int(min(uint64(p.capacity), p.max)) }

// Sparse reports whether the policy has far more room than it needs.
func (p *Policy) Sparse() bool {
	need := max(p.count, minRoom)
	if cap(p.nodes)/sparseFactor <= need {
		return false
	}
	// Reserved room may stay, as long as ageing does not walk over it.
	return len(p.nodes)/sparseFactor > need || cap(p.nodes)/sparseFactor > p.reserved()
}

// Renumber moves the entry that the policy holds as id to an ID that it does not hold.
func (p *Policy) Renumber(id, to uint32) {
	from, i := id+uint32(heads), to+uint32(heads)
	n := p.nodes[from]
	p.nodes[from], p.nodes[i] = node{}, n
	p.nodes[n.prev].next, p.nodes[n.next].prev = i, i
	if p.weights != nil {
		p.weights[i] = p.weights[from]
	}
	if p.lfu != nil {
		p.lfu.renumber(from, i)
	}
}

// Trim gives up the room for IDs above last, of which it holds none. It keeps
// the frequencies of its entries, and forgets those of other keys.
func (p *Policy) Trim(last uint32) {
	length := min(len(p.nodes), int(heads)+int(last)+1)
	room := max(length, int(heads)+p.reserved())
	if p.inPlace {
		p.nodes, p.weights = p.nodes[:length], p.weights[:length]
	} else {
		p.nodes, p.weights = cut(p.nodes, length, room), cut(p.weights, length, room)
	}
	if p.lfu != nil {
		p.lfu.uses = cut(p.lfu.uses, min(length, len(p.lfu.uses)), length)
	}
	if p.history.inUse() {
		p.history.fit(p.count)
	}

	pop, estimates := &p.popularity, make([]uint8, len(p.nodes))
	for i, n := range p.nodes {
		if n.segment() != nowhere {
			estimates[i] = uint8(pop.estimate(n.hash))
		}
	}
	pop.restart(pop.door != nil, p.inPlace)
	pop.resize(pop.sketchFor(p.count))
	for i, n := range p.nodes {
		if estimates[i] > 0 {
			pop.raise(n.hash, int(estimates[i]))
		}
	}
}

// cut returns a copy of the start of s, or nil if s is nil.
func cut[T any](s []T, length, room int) []T {
	if s == nil {
		return nil
	}
	return append(make([]T, 0, room), s[:length]...)
}
