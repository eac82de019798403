package policy

// Kind selects the rule for eviction.
type Kind uint8

// The kinds. All but the first keep every entry in the window, in the order of
// eviction, and feed the sketch only so that Frequency and Rank work.
const (
	WTinyLFU Kind = iota
	LRU
	LFU
	FIFO
)

// touchClassic records a use of node i.
func (p *Policy) touchClassic(i uint32) {
	p.record(p.nodes[i].hash)
	switch p.kind {
	case LRU:
		p.move(i, window)
	case LFU:
		p.lfu.raise(&p.queues, i)
	}
}

// evictClassic removes and returns the first entry in line.
func (p *Policy) evictClassic() (id uint32) {
	i := p.oldest(window)
	if p.lfu != nil && i == p.lfu.written && p.count > 1 {
		i = p.nodes[i].next
	}
	p.Remove(i - uint32(heads))
	return i - uint32(heads)
}
