package local

import (
	"cmp"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

var classicPolicies = map[string]Policy{"LRU": LRU, "LFU": LFU, "FIFO": FIFO}

// textbook is a classic policy written the slow and obvious way.
type textbook struct {
	policy Policy
	bound  int
	line   []int // the keys, the next victim first
	uses   map[int]int
	weight map[int]int
}

func (b *textbook) remove(key int) {
	b.line = slices.DeleteFunc(b.line, func(k int) bool { return k == key })
	delete(b.uses, key)
	delete(b.weight, key)
}

func (b *textbook) use(key int) {
	if b.uses[key]++; b.uses[key] == 1 || b.policy != FIFO {
		b.line = append(slices.DeleteFunc(b.line, func(k int) bool { return k == key }), key)
	}
	if b.policy == LFU {
		slices.SortStableFunc(b.line, func(x, y int) int { return cmp.Compare(b.uses[x], b.uses[y]) })
	}
}

func (b *textbook) set(key, weight int) {
	b.use(key)
	b.weight[key] = weight
	for {
		sum := 0
		for _, w := range b.weight {
			sum += w
		}
		if sum <= b.bound {
			return
		}
		if b.policy == LFU && b.line[0] == key {
			b.remove(b.line[1])
		} else {
			b.remove(b.line[0])
		}
	}
}

func TestAClassicPolicyEvictsAsTheTextbookSaysEvenAcrossASnapshot(t *testing.T) {
	for name, policy := range classicPolicies {
		t.Run(name, rapid.MakeCheck(func(r *rapid.T) {
			opts, heaviest := Options[int, int]{Policy: policy, MaxEntries: 5}, rapid.IntRange(1, 3).Draw(r, "heaviest")
			if heaviest > 1 {
				opts = Options[int, int]{Policy: policy, MaxWeight: 5, Weigher: weighByValue[int]}
			}
			c, b, keys := newCache(t, opts), textbook{policy, 5, nil, map[int]int{}, map[int]int{}}, rapid.IntRange(0, 9)
			for range 100 {
				c.Close() // a background pass could put off an eviction
				switch key, step := keys.Draw(r, "key"), rapid.IntRange(0, 20).Draw(r, "step"); {
				case step < 10:
					weight := rapid.IntRange(1, heaviest).Draw(r, "weight")
					c.Set(key, weight)
					b.set(key, weight)
				case step < 18:
					if _, ok := c.Get(key); ok {
						b.use(key)
					}
				case step < 20:
					c.Delete(key)
					b.remove(key)
				default:
					saved := save(t, c)
					c = newCache(t, opts)
					restore(t, c, saved, len(b.line))
				}
				require.ElementsMatch(r, b.line, keysOf(c.All()))
			}
		}))
	}
}

func TestLRUAndLFUHearOfAHitAfterAnyNumberOfOthers(t *testing.T) {
	for _, policy := range []Policy{LRU, LFU} {
		c := newCache(t, Options[int, int]{Policy: policy, MaxEntries: 3})
		c.Close()
		fill(c, 0, 3)
		hit(c, 2, 100_000)
		c.Get(0)
		c.Set(3, 3)
		require.ElementsMatch(t, []int{0, 2, 3}, keysOf(c.All()))
	}
}

func TestEveryPolicyRanksByFrequencyAndSurvivesACompaction(t *testing.T) {
	for _, policy := range classicPolicies {
		c := newCache(t, Options[int, int]{Policy: policy})
		c.Close()
		fill(c, 0, 10_000)
		hit(c, 9998, 8)
		hit(c, 9997, 4)
		require.NoError(t, c.SetMax(3))
		require.False(t, c.upkeep.policy.Sparse())
		require.Equal(t, []int{9998, 9997, 9999}, keysOf(c.Hottest()))
	}
}
