package local

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

// The hash seed moves each rate a little. A floor is at least seven standard deviations under its mean.
func TestHitRatesStayAboveTheirFloors(t *testing.T) {
	const size, length = 500, 60_000
	r := rand.New(rand.NewPCG(1, 2))
	zipf := rand.NewZipf(r, 1.01, 5, 20_000)
	past := make([]int, length)
	recent := func(i int) int {
		past[i] = i
		if back := 1 + int(r.ExpFloat64()*300); r.IntN(10) < 6 && back <= i {
			past[i] = past[i-back]
		}
		return past[i]
	}
	for _, w := range []struct {
		name  string
		floor float64
		key   func(i int) int
	}{
		{"zipf", 0.53, func(int) int { return int(zipf.Uint64()) }},
		{"zipf and a scan", 0.25, func(i int) int { return max(i%2*(20_000+i), int(zipf.Uint64())) }},
		{"zipf that shifts", 0.42, func(i int) int { return i/10_000*20_000 + int(zipf.Uint64()) }},
		{"loop", 0.47, func(i int) int { return i % (2 * size) }},
		{"recency", 0.56, recent},
		{"each key twice", 0.44, func(i int) int { return i/2 - i%2*150 }},
		{"working sets", 0.92, func(i int) int { return i/10_000*450 + r.IntN(450) }},
		{"recency, then a loop", 0.52, func(i int) int {
			if i < length/3 {
				return recent(i)
			}
			return -1 - i%750
		}},
	} {
		t.Run(w.name, func(t *testing.T) {
			c := newCache(t, Options[int, int]{MaxEntries: size})
			for i := range length {
				key := w.key(i)
				if _, ok := c.Get(key); !ok {
					c.Set(key, key)
				}
			}
			require.GreaterOrEqual(t, c.Stats().HitRate(), w.floor)
		})
	}
}

func TestAScanDoesNotFlushPopularEntries(t *testing.T) {
	c := newCache(t, Options[int, int]{MaxEntries: 1000})
	for key := range 100 {
		c.Set(key, key)
		hit(c, key, 3)
	}
	fill(c, 100, 30_000)
	for key := range 100 {
		requireValue(t, c, key, key)
	}
}
