package policy

import "math/rand/v2"

// tick is the policy's time. It moves with insertions, since they are what
// pushes entries out, and wraps around after 2,048 turnovers of the cache.
type tick uint16

const (
	ticksPerTurnover = 32 // a turnover is as many insertions as there are entries
	unknownGap       = 255

	// clearLead is the lead in frequency that wins a duel by itself. A lead of
	// one says only that the candidate was counted last, as it is in any loop.
	clearLead = 2

	// staleFactor is how many times a key's gap a victim must have been idle to
	// count as stale beside it.
	staleFactor = 2

	// One in luckyOdds losing candidates that are at least luckyFrequency
	// popular is admitted anyway, so that a victim whose count is inflated, by
	// chance or by design, cannot keep everyone out.
	luckyFrequency = 6
	luckyOdds      = 256
)

func (p *Policy) insertsPerTick() int { return max(p.count/ticksPerTurnover, 1) }

func (p *Policy) countInsert() {
	if p.inserts++; p.inserts >= p.insertsPerTick() {
		p.inserts = 0
		p.now++
	}
}

func (p *Policy) gapSince(usedAt tick) uint8 { return uint8(min(p.now-usedAt, unknownGap)) }

// idle returns the ticks since node i was used.
func (p *Policy) idle(i uint32) int { return int(p.now - p.nodes[i].usedAt) }

// duel reports whether the candidate, which is leaving the window, should take the victim's place.
func (p *Policy) duel(candidate, victim uint32) bool {
	c := &p.nodes[candidate]
	frequency := p.popularity.estimate(c.hash)
	lead := frequency - p.popularity.estimate(p.nodes[victim].hash)
	if lead >= clearLead {
		return true
	}
	if gap, idle := int(c.gap), p.idle(victim); gap != unknownGap {
		// As popular, and it came back in less time than the victim has been waiting.
		if lead >= 0 && gap < idle {
			return true
		}
		// Less popular, but the victim's count is from a time that has passed. A
		// gap within the window is left out, since a burst says little of the future.
		if c.unsketched() == 0 && staleFactor*max(gap, p.idle(candidate), 1) < idle {
			return true
		}
	}
	if frequency >= luckyFrequency && rand.N(luckyOdds) == 0 {
		return true
	}
	if lead < 0 {
		p.move(victim, p.nodes[victim].segment()) // so the next candidate meets another
	}
	return false
}
