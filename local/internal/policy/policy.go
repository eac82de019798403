// Package policy decides which entries a full cache keeps.
package policy

import (
	"math/rand/v2"

	"github.com/tiercache/tiercache/local/internal/sketch"
)

// Policy is W-TinyLFU over entry IDs. It is not safe for concurrent use.
type Policy struct {
	queues
	sketch                       sketch.Sketch
	max, windowMax, protectedMax uint64
	count, samples               int
}

// New returns an empty policy.
func New(bound int64, weighted bool, capacity int) *Policy {
	p := &Policy{}
	p.init(weighted, capacity)
	p.sketch.Grow(256)
	p.SetMax(bound)
	return p
}

// SetMax changes the bound.
func (p *Policy) SetMax(bound int64) {
	p.max = uint64(bound)
	p.windowMax = max(p.max/10, 1)
	p.protectedMax = (p.max - p.windowMax) / 5 * 4
}

// Len returns the number of entries.
func (p *Policy) Len() int { return p.count }

// Weight returns the weight of all entries.
func (p *Policy) Weight() uint64 { return p.size[window] + p.size[probation] + p.size[protected] }

// Has reports whether the policy holds id.
func (p *Policy) Has(id uint32) bool {
	i := id + uint32(heads)
	return int(i) < len(p.nodes) && p.nodes[i].segment != nowhere
}

// Hash returns the hash that id was last added with.
func (p *Policy) Hash(id uint32) uint32 { return p.nodes[id+uint32(heads)].hash }

// Add takes in a new entry.
func (p *Policy) Add(id, hash uint32, weight int64) {
	i := id + uint32(heads)
	p.reach(i)
	p.nodes[i] = node{hash: hash}
	if p.weights != nil {
		p.weights[i] = weight
	}
	p.push(i, window)
	p.count++
	p.sketch.Grow(p.count)
	p.record(hash)
}

func (p *Policy) record(hash uint32) {
	p.sketch.Increment(hash)
	if p.samples++; p.samples > 20*max(p.count, 16) {
		p.samples = 0
		p.sketch.Halve()
	}
}

// Touch records a use of id, if the policy holds it.
func (p *Policy) Touch(id uint32) {
	if !p.Has(id) {
		return
	}
	i := id + uint32(heads)
	if n := &p.nodes[i]; n.segment == window {
		n.unsketched = min(n.unsketched+1, sketch.Max)
		p.move(i, window)
		return
	}
	p.record(p.nodes[i].hash)
	p.move(i, protected)
	for p.size[protected] > p.protectedMax {
		p.move(p.oldest(protected), probation)
	}
}

// Reweigh changes the weight of id, which the policy holds.
func (p *Policy) Reweigh(id uint32, weight int64) {
	if i := id + uint32(heads); p.weights != nil {
		p.size[p.nodes[i].segment] += uint64(weight - p.weights[i])
		p.weights[i] = weight
	}
}

// Remove forgets id, if the policy holds it.
func (p *Policy) Remove(id uint32) {
	if p.Has(id) {
		p.unlink(id + uint32(heads))
		p.count--
	}
}

// Evict removes and returns an entry if the cache is over its bound.
func (p *Policy) Evict() (id uint32, ok bool) {
	for p.size[window] > p.windowMax {
		candidate, victim := p.oldest(window), p.oldest(probation)
		if p.Weight() <= p.max || victim == 0 {
			p.move(candidate, probation)
			continue
		}
		loser := candidate
		if p.sketch.Estimate(p.nodes[candidate].hash) > p.sketch.Estimate(p.nodes[victim].hash) || rand.N(128) == 0 {
			p.move(candidate, probation)
			loser = victim
		}
		p.Remove(loser - uint32(heads))
		return loser - uint32(heads), true
	}
	if p.Weight() <= p.max {
		return 0, false
	}
	return p.Shed()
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
