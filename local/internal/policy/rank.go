package policy

import "github.com/tiercache/tiercache/local/internal/sketch"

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
	p.protect(i)
}

// Ranked is an entry and its frequency.
type Ranked struct {
	ID, Hash  uint32
	Frequency uint8
}

// Rank returns every entry, the most frequent first. Among equals the protected
// come first, then the window, then probation, each from its newest to its oldest.
func (p *Policy) Rank() []Ranked {
	var starts [sketch.Max + 1]int
	listed := make([]Ranked, 0, p.count)
	for _, s := range [...]segment{protected, window, probation} {
		for i := p.nodes[s].prev; i != uint32(s); i = p.nodes[i].prev {
			id, hash := i-uint32(heads), p.nodes[i].hash
			frequency := p.Frequency(id, hash)
			listed = append(listed, Ranked{id, hash, uint8(frequency)})
			starts[frequency]++
		}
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
