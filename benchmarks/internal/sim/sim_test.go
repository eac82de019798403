package sim

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/benchmarks/internal/trace"
)

func TestPoliciesGiveTheKnownHitsOnBeladysAnomaly(t *testing.T) {
	anomaly := trace.Trace{Keys: []int32{0, 1, 2, 3, 0, 1, 4, 0, 1, 2, 3, 4}, Distinct: 5}
	require.Equal(t, 3, FIFO(anomaly, 3))
	require.Equal(t, 2, FIFO(anomaly, 4))
	require.Equal(t, 2, LRU(anomaly, 3))
	require.Equal(t, 5, Optimal(anomaly, 3))
}

func TestFrequencyPoliciesKeepAPopularKeyThroughAScan(t *testing.T) {
	scan := trace.Trace{Keys: []int32{0, 0, 0, 1, 2, 3, 4, 0}, Distinct: 5}
	require.Equal(t, 2, LRU(scan, 3))
	require.Equal(t, 3, LFU(scan, 3))
	require.Equal(t, 3, SLRU(scan, 3))
	require.Equal(t, 3, TinyLFU(scan, 3))
}

func TestNoPolicyBeatsTheOptimumWithOneMoreEntry(t *testing.T) {
	// The extra entry stands for the right to refuse a key, which the optimum lacks.
	for _, workload := range trace.Generated() {
		workload.Keys = workload.Keys[:20_000]
		for _, size := range []int{1, 2, 100} {
			best := Optimal(workload, size+1)
			for _, p := range All() {
				require.LessOrEqual(t, p.Hits(workload, size), best, "%s on %s", p.Name, workload.Name)
			}
		}
	}
}
