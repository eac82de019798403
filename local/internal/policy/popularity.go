package policy

import "github.com/tiercache/tiercache/local/internal/sketch"

const (
	// Counts are halved each time the cache has been used agePeriod times its
	// number of entries, which counts as at least minAgeEntries.
	agePeriod     = 20
	minAgeEntries = 64

	// The sketch follows the number of entries, not the bound, which may be a
	// weight or far away. While it is small it is made roomier than it needs to be.
	minSketch   = 1 << 10
	roomySketch = 1 << 15
	roominess   = 4

	// A cache that has taken in no more than firstKeys keys has a smaller sketch still.
	firstKeys   = 8
	firstSketch = 64
)

// popularity counts the uses of keys, cached or not.
type popularity struct {
	sketch sketch.Sketch
	door   *sketch.Doorkeeper // nil if not in use
	uses   int                // since the last halving
	keys   int                // taken in so far, up to firstKeys
	lean   bool               // Config.Lean
}

// restart forgets every count, and goes back to the smallest size.
func (p *popularity) restart(doorkeeper, inPlace bool) {
	blocks := p.sketch.Blocks()
	*p = popularity{lean: p.lean}
	if inPlace {
		p.sketch.Use(blocks)
	}
	if doorkeeper {
		p.door = &sketch.Doorkeeper{}
	}
	p.resize(firstSketch)
}

func (p *popularity) sketchFor(entries int) int {
	if p.lean {
		return max(minSketch, entries-entries/8)
	}
	return max(minSketch, min(entries*roominess, roomySketch), entries-entries/8)
}

// fit makes room for a new key in a cache of that many entries.
func (p *popularity) fit(entries int) {
	switch need := p.sketchFor(entries); {
	case need <= p.sketch.Capacity():
	case p.keys < firstKeys && p.sketch.Capacity() == firstSketch:
		p.keys++
	default:
		p.resize(need)
	}
}

func (p *popularity) resize(capacity int) {
	p.sketch.Grow(capacity)
	if p.door != nil {
		p.door.Grow(p.sketch.Capacity())
	}
}

// raise brings hash's estimate up to frequency.
func (p *popularity) raise(hash uint32, frequency int) {
	for range frequency - p.estimate(hash) {
		p.add(hash)
	}
}

func (p *popularity) add(hash uint32) {
	if p.door == nil || !p.door.Add(hash) {
		p.sketch.Increment(hash)
	}
}

func (p *popularity) estimate(hash uint32) int {
	n := p.sketch.Estimate(hash)
	if p.door != nil && p.door.Has(hash) {
		n++
	}
	return n
}

// record counts a use of hash, and halves all counts when it is time.
func (p *Policy) record(hash uint32) {
	pop := &p.popularity
	pop.add(hash)
	if pop.uses++; pop.uses < agePeriod*max(p.count, minAgeEntries) {
		return
	}
	pop.uses = 0
	pop.sketch.Halve()
	if pop.door != nil {
		pop.door.Reset()
	}
	for i := range p.nodes {
		p.nodes[i].setUnsketched(p.nodes[i].unsketched() / 2)
	}
}
