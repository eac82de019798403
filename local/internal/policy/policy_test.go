package policy

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func hashOf(id uint32) uint32 { return uint32(rand.NewPCG(uint64(id), 1).Uint64()) }

// use is a Get, and a Set if that misses, where a key is its own ID.
func use(p *Policy, id uint32, weight int64) {
	if p.Has(id) {
		p.Touch(id)
		return
	}
	p.Add(id, hashOf(id), weight)
	settle(p)
}

func settle(p *Policy) {
	for more := true; more; {
		_, more = p.Evict()
	}
}

func useRange(p *Policy, first, end uint32, rounds int) {
	for range rounds {
		for id := first; id < end; id++ {
			use(p, id, 1)
		}
	}
}

func TestInvariantsHoldAfterAnyStep(t *testing.T) {
	for kind := WTinyLFU; kind <= FIFO; kind++ {
		rapid.Check(t, func(t *rapid.T) {
			bound, weight, id := rapid.Int64Range(1, 40), rapid.Int64Range(1, 12), rapid.Uint32Range(1, 30)
			p := New(Config{Kind: kind, Max: bound.Draw(t, "max"), Weighted: rapid.Bool().Draw(t, "weighted")})
			t.Repeat(map[string]func(*rapid.T){
				"use":    func(t *rapid.T) { use(p, id.Draw(t, "id"), weight.Draw(t, "weight")) },
				"scan":   func(t *rapid.T) { useRange(p, 1, id.Draw(t, "end"), 2) },
				"touch":  func(t *rapid.T) { p.Touch(id.Draw(t, "id")) },
				"remove": func(t *rapid.T) { p.Remove(id.Draw(t, "id")) },
				"warm":   func(t *rapid.T) { p.Warm(id.Draw(t, "id"), 200) },
				"shed":   func(*rapid.T) { p.Shed() },
				"resize": func(t *rapid.T) { p.SetMax(bound.Draw(t, "max")) },
				"renumber": func(t *rapid.T) {
					if from, to := id.Draw(t, "from"), id.Draw(t, "to"); to < from && p.Has(from) && !p.Has(to) {
						p.Renumber(from, to)
						p.Trim(30)
					}
				},
				"reweigh": func(t *rapid.T) {
					if id := id.Draw(t, "id"); p.Has(id) {
						p.Reweigh(id, weight.Draw(t, "weight"))
					}
				},
				"": func(t *rapid.T) {
					settle(p)
					require.NoError(t, p.Check())
					require.Len(t, p.Rank(), p.Len())
				},
			})
		})
	}
}

func TestAHeavyNewcomerDoesNotDisplacePopularEntries(t *testing.T) {
	p := New(Config{Max: 100, Weighted: true})
	useRange(p, 1, 101, 3)
	use(p, 500, 60)
	require.False(t, p.Has(500))
	require.Equal(t, 100, p.Len())
}

func TestTheWindowGrowsForRecencyAndShrinksForALoop(t *testing.T) {
	p := New(Config{Max: 200})
	for id := uint32(1); id < 10_000; id++ {
		use(p, id+60, 1)
		use(p, id, 1)
	}
	require.Greater(t, p.windowShare, 0.25)
	useRange(p, 20_000, 20_300, 50)
	require.Less(t, p.windowShare, 0.1)
}

func TestAPopularCandidateSometimesBeatsAVictimThatCannotLose(t *testing.T) {
	p := New(Config{Max: 10})
	useRange(p, 1, 3, 20)
	wins := 0
	for range 100 * luckyOdds {
		if p.nodes[1+heads].gap = unknownGap; p.duel(1+uint32(heads), 2+uint32(heads)) {
			wins++
		}
	}
	require.InDelta(t, 100, wins, 70)
}
