package loadtest

import (
	"math"
	"math/rand/v2"
	"slices"
)

// A zipf holds the running sums of 1/rank^skew. Unlike [rand.Zipf] it allows a
// skew of 1 or less, where much web traffic lies.
type zipf []float64

func newZipf(n int, skew float64) zipf {
	sums, sum := make(zipf, n), 0.0
	for i := range sums {
		sum += math.Pow(float64(i+1), -skew)
		sums[i] = sum
	}
	return sums
}

// draw returns a rank, from 0.
func (z zipf) draw(random *rand.Rand) int {
	rank, _ := slices.BinarySearch(z, random.Float64()*z[len(z)-1])
	return rank
}
