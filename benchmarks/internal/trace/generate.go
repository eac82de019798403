package trace

import (
	"math"
	"math/rand/v2"
	"slices"
)

// Zipf returns a source of ranks below n, where rank i has weight 1/(i+1)^s.
// Unlike rand.Zipf it takes exponents of 1 and less, as real traffic has.
func Zipf(r *rand.Rand, n int, s float64) func() int {
	cumulative, sum := make([]float64, n), 0.0
	for i := range cumulative {
		sum += math.Pow(float64(i+1), -s)
		cumulative[i] = sum
	}
	return func() int {
		rank, _ := slices.BinarySearch(cumulative, r.Float64()*sum)
		return rank
	}
}

// GeneratedSize is the cache size that the generated traces are made for.
const GeneratedSize = 1000

// Generated returns seeded workloads, each hard for some kind of policy.
func Generated() []Trace {
	const length = 200_000
	r := rand.New(rand.NewPCG(1, 2))
	generate := func(name string, key func(i int) int) Trace {
		var b builder[int]
		for i := range length {
			b.add(key(i))
		}
		return b.trace(name)
	}
	flat, steep, medium := Zipf(r, 50_000, 0.7), Zipf(r, 50_000, 1), Zipf(r, 20_000, 0.9)
	past := make([]int, length)
	recent := func(i int) int {
		past[i] = i
		if back := 1 + int(r.ExpFloat64()*600); r.IntN(10) < 6 && back <= i {
			past[i] = past[i-back]
		}
		return past[i]
	}
	return []Trace{
		generate("zipf 0.7", func(int) int { return flat() }),
		generate("zipf 1.0", func(int) int { return steep() }),
		generate("zipf with scans", func(i int) int {
			if i%10_000 < 3000 {
				return -1 - i
			}
			return medium()
		}),
		generate("zipf that shifts", func(i int) int { return i/25_000*20_000 + medium() }),
		generate("newest are hottest", func(i int) int { return i/10 - medium() }),
		generate("recency only", recent),
		generate("each key twice", func(i int) int { return i/2 - i%2*300 }),
		generate("working sets", func(i int) int { return i/20_000*900 + r.IntN(900) }),
		generate("growing loops", func(i int) int { return i/50_000*5000 + i%(1200+i/50_000*900) }),
		generate("recency, loop, recency", func(i int) int {
			if key := recent(i); i < 60_000 || i >= 140_000 {
				return key
			}
			return -1 - i%1500
		}),
	}
}
