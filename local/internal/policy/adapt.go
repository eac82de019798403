package policy

// The window's size follows the misses that another size would have avoided.
// Steps are in entries.
const (
	startShare = 0.01
	maxShare   = 0.99

	// A miss on a key that only just left is direct evidence: a window a little
	// larger would have kept a rejected key, and one a little smaller an evicted one.
	nearStep = 2

	// A key rejected longer ago is weak evidence. It lets the window cross a
	// range of sizes in which a small change gains nothing. If the key came back
	// within one turnover, and the main space holds staler ones, the window is
	// too small. If it took longer, no window would have kept it.
	farGrowStep   = 0.5
	farShrinkStep = 0.15
)

// recall looks up a key that is coming in, adapts the window to its miss, and
// returns the ticks since its last use.
func (p *Policy) recall(hash uint32) (gap uint8) {
	gap = unknownGap
	from, usedAt := p.history.take(hash)
	if from != neither {
		gap = p.gapSince(usedAt)
	}
	switch recent := p.history.takeRecent(hash); {
	case recent == rejected:
		p.growWindow(nearStep)
	case recent == evicted:
		p.growWindow(-nearStep)
	case from != rejected:
	case int(gap)*p.insertsPerTick() >= p.count:
		p.growWindow(-farShrinkStep)
	default:
		if victim := p.oldest(probation); victim != 0 && staleFactor*int(gap) < p.idle(victim) {
			p.growWindow(farGrowStep)
		}
	}
	return gap
}

func (p *Policy) growWindow(entries float64) {
	p.windowShare = min(max(p.windowShare+entries/float64(p.count+1), 0), maxShare)
	p.divide()
}

// divide shares the bound out among the segments.
func (p *Policy) divide() {
	if p.kind != WTinyLFU {
		p.windowMax = p.max
		return
	}
	p.windowMax = max(uint64(float64(p.max)*p.windowShare), 1)
	p.protectedMax = uint64(float64(p.max-p.windowMax) * protectedShare)
	p.demote()
}
