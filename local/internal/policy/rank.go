package policy

import (
	"math"

	"github.com/tiercache/tiercache/local/internal/sketch"
)

// Frequency estimates how often hash was used lately, from 0 to sketch.Max. id
// is that of its entry, or 0 if it has none.
func (p *Policy) Frequency(id, hash uint32) int {
	uses := p.popularity.estimate(hash)
	if i := id + uint32(heads); id != 0 && int(i) < len(p.nodes) {
		uses += p.nodes[i].unsketched()
	}
	if id != 0 && !p.Has(id) {
		uses++ // the write that is on its way to Add
	}
	return min(uses, sketch.Max)
}

// Warm gives id, if the policy holds it, at least the frequency that it had in another cache.
func (p *Policy) Warm(id uint32, frequency int) {
	if !p.Has(id) || frequency <= 1 {
		return
	}
	i := id + uint32(heads)
	p.popularity.raise(p.nodes[i].hash, min(frequency, sketch.Max))
	switch p.kind {
	case WTinyLFU:
		p.protect(i)
	case LFU:
		for int64(p.lfu.uses[i]) < int64(frequency) {
			p.lfu.raise(&p.queues, i)
		}
	}
}

// Ranked is an entry and its frequency.
type Ranked struct {
	ID, Hash  uint32
	Frequency uint8
}

// list returns the protected entries, then the window, then probation, each from its newest to its oldest.
func (p *Policy) list() []Ranked {
	listed := make([]Ranked, 0, p.count)
	for _, s := range [...]segment{protected, window, probation} {
		for i := p.nodes[s].prev; i != uint32(s); i = p.nodes[i].prev {
			id, hash := i-uint32(heads), p.nodes[i].hash
			listed = append(listed, Ranked{id, hash, uint8(p.Frequency(id, hash))})
		}
	}
	return listed
}

// Keepers returns every entry, those most worth keeping first. Adding them to
// another policy of this kind in reverse, each with a Warm, rebuilds this one.
func (p *Policy) Keepers() []Ranked {
	if p.kind == WTinyLFU {
		return p.Rank()
	}
	listed := p.list()
	for i := 0; p.lfu != nil && i < len(listed); i++ {
		listed[i].Frequency = uint8(min(p.lfu.uses[listed[i].ID+uint32(heads)], math.MaxUint8))
	}
	return listed
}

// Rank returns every entry, the most frequent first, and equals in the order in
// which the policy would keep them.
func (p *Policy) Rank() []Ranked {
	var starts [sketch.Max + 1]int
	listed := p.list()
	for _, r := range listed {
		starts[r.Frequency]++
	}
	for frequency, next := sketch.Max, 0; frequency >= 0; frequency-- {
		starts[frequency], next = next, next+starts[frequency]
	}
	ranked := make([]Ranked, len(listed))
	for _, r := range listed {
		ranked[starts[r.Frequency]] = r
		starts[r.Frequency]++
	}
	return ranked
}
