// Package policy decides which entries a full cache keeps. It is W-TinyLFU
// (Einziger, Friedman and Manes) over entry IDs, with two additions.
//
// A new entry goes into the window, a small LRU queue. When it falls out it is
// a candidate for the main space, and duels with the victim: the oldest entry
// on probation. The loser is evicted. A hit in the main space moves an entry to
// the protected queue, whose overflow returns to probation.
//
// The first addition is to the duel, which weighs recency as well as frequency:
// like LIRS (Jiang and Zhang) it compares the gap between the candidate's last
// two uses with the time for which the victim has been idle. The second is to
// the window, whose size follows misses on recently evicted keys, as in ARC
// (Megiddo and Modha), in place of a hill climber on the hit rate.
//
// [Config.Kind] can select plain LRU, LFU or FIFO instead.
package policy

import "github.com/tiercache/tiercache/local/internal/sketch"

const (
	protectedShare = 0.8 // of the main space

	// burstUses is how many hits in the window are left out of the sketch. They
	// mostly belong to one burst, and say little of whether the key will return.
	burstUses = 7

	// maxAhead is how far past the known IDs that of a use may lie, if its Add is
	// yet to come. One further off is from before a Trim.
	maxAhead = 512
)

// Config describes a cache to its policy.
type Config struct {
	Kind       Kind
	Max        int64 // the bound, positive
	Capacity   int   // entries to make room for
	Weighted   bool  // entries may weigh other than 1
	Doorkeeper bool

	// Memory, if it is set, holds the arrays in place of the Go heap, for IDs up
	// to Capacity. [MemoryFor] gives its size. It must be aligned to 64 bytes, and
	// zero or left by a policy with no entries. Such a policy must be Weighted.
	Memory []byte
	// Lean keeps the sketch of a small cache in proportion to its entries.
	Lean bool
}

// Policy is not safe for concurrent use. IDs are positive.
type Policy struct {
	queues
	kind       Kind
	lfu        *lfu // nil for the other kinds
	count      int
	capacity   int  // Config.Capacity
	inPlace    bool // the arrays are in Config.Memory
	popularity popularity
	history    history

	max, windowMax, protectedMax uint64
	windowShare                  float64

	now     tick
	inserts int // since the last tick
}

// New returns an empty policy.
func New(c Config) *Policy {
	p := &Policy{kind: c.Kind, windowShare: startShare, capacity: c.Capacity, inPlace: c.Memory != nil}
	if p.inPlace {
		p.carve(c.Memory, c.Capacity)
	} else if p.nodes = make([]node, 0, int(heads)+c.Capacity); c.Weighted {
		p.weights = make([]int64, 0, cap(p.nodes))
	}
	p.popularity.lean = c.Lean
	p.popularity.restart(c.Doorkeeper, p.inPlace)
	if c.Kind == LFU {
		p.lfu = &lfu{runEnds: map[uint32]uint32{}}
	}
	p.init()
	p.SetMax(c.Max)
	return p
}

// SetMax changes the bound. Call Evict afterwards.
func (p *Policy) SetMax(bound int64) {
	p.max = uint64(bound)
	p.lfu.spare(0)
	p.divide()
}

// Len returns the number of entries.
func (p *Policy) Len() int { return p.count }

// Weight returns the weight of all entries.
func (p *Policy) Weight() uint64 { return p.size[window] + p.size[probation] + p.size[protected] }

// Has reports whether the policy holds id.
func (p *Policy) Has(id uint32) bool {
	i := id + uint32(heads)
	return int(i) < len(p.nodes) && p.nodes[i].segment() != nowhere
}

// Hash returns the hash that id was last added with.
func (p *Policy) Hash(id uint32) uint32 { return p.nodes[id+uint32(heads)].hash }

// Add takes in a new entry. Call Evict afterwards.
func (p *Policy) Add(id, hash uint32, weight int64) {
	i := id + uint32(heads)
	p.reach(i)
	p.countInsert()
	earlyUses := p.nodes[i].unsketched()
	p.nodes[i] = node{hash: hash, usedAt: p.now, gap: p.recall(hash)}
	if p.weights != nil {
		p.weights[i] = weight
	}
	p.push(i, window)
	if p.lfu != nil {
		p.lfu.add(&p.queues, i)
	}
	p.count++
	p.popularity.fit(p.count)
	p.record(hash)
	for range earlyUses {
		p.Touch(id)
	}
}

// Touch records a use of id, which may come ahead of its Add. ID 0 is ignored.
func (p *Policy) Touch(id uint32) {
	if id == 0 {
		return
	}
	i := id + uint32(heads)
	if int(i) >= len(p.nodes) {
		if int(i) >= len(p.nodes)+maxAhead {
			return
		}
		p.reach(i)
	}
	n := &p.nodes[i]
	switch s := n.segment(); {
	case s == nowhere:
		n.setUnsketched(min(n.unsketched()+1, sketch.Max))
		return
	case s == window && p.kind != WTinyLFU:
		p.touchClassic(i)
	case s == window && p.history.inUse(): // until the first eviction there is room for bursts too
		if n.unsketched() < burstUses {
			n.setUnsketched(n.unsketched() + 1)
		} else {
			p.record(n.hash)
		}
		n.gap = p.gapSince(n.usedAt)
		p.move(i, window)
	default:
		p.record(n.hash)
		p.protect(i)
	}
	n.usedAt = p.now
}

func (p *Policy) protect(i uint32) {
	p.move(i, protected)
	p.demote()
}

func (p *Policy) demote() {
	for p.size[protected] > p.protectedMax {
		p.move(p.oldest(protected), probation)
	}
}

// Reweigh changes the weight of id, which the policy holds. Call Evict afterwards.
func (p *Policy) Reweigh(id uint32, weight int64) {
	i := id + uint32(heads)
	p.lfu.spare(i)
	if p.weights != nil {
		p.size[p.nodes[i].segment()] += uint64(weight - p.weights[i])
		p.weights[i] = weight
		p.demote()
	}
}

// Remove forgets id, if the policy holds it.
func (p *Policy) Remove(id uint32) {
	if i := id + uint32(heads); p.Has(id) {
		if p.lfu != nil {
			p.lfu.leave(&p.queues, i)
		}
		p.unlink(i)
		p.nodes[i].state = 0
		p.count--
	}
}

// Evict removes and returns an entry if the cache is over its bound. Call it until it returns false.
func (p *Policy) Evict() (id uint32, ok bool) {
	if p.Weight() <= p.max {
		for p.size[window] > p.windowMax {
			p.move(p.oldest(window), probation)
		}
		return 0, false
	}
	if p.kind != WTinyLFU {
		return p.evictClassic(), true
	}
	victim := p.oldest(probation)
	if victim == 0 {
		victim = p.oldest(protected)
	}
	// A heavy candidate stays where it is until it has beaten enough victims.
	loser, from := victim, evicted
	if candidate := p.oldest(window); victim == 0 || p.size[window] > p.windowMax && !p.duel(candidate, victim) {
		loser, from = candidate, rejected
	}
	p.history.fit(p.count)
	p.history.remember(p.nodes[loser].hash, from, p.nodes[loser].usedAt)
	p.Remove(loser - uint32(heads))
	return loser - uint32(heads), true
}

// Shed removes and returns a cold entry, if there is any.
func (p *Policy) Shed() (id uint32, ok bool) {
	for _, s := range [...]segment{probation, window, protected} {
		if i := p.oldest(s); i != 0 {
			p.Remove(i - uint32(heads))
			return i - uint32(heads), true
		}
	}
	return 0, false
}
