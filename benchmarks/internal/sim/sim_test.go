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

// outcomes returns, for each access of keys, "h" if the policy hits and "." if not.
func outcomes(policy func(trace.Trace, int) int, size int, keys string) string {
	var got []byte
	t, before := trace.Trace{Distinct: 26}, 0
	for _, key := range keys {
		t.Keys = append(t.Keys, key-'a')
		hits := policy(t, size)
		got, before = append(got, ".h"[hits-before]), hits
	}
	return string(got)
}

func TestSIEVESparesAVisitedKeyOnceAndResumesWhereItStopped(t *testing.T) {
	// d passes over a and evicts b. e and f evict c and d, and g evicts e, without coming back to a.
	require.Equal(t, "...h....h.", outcomes(SIEVE, 3, "abcadefgae"))
}

func TestS3FIFOKeepsKeysThatWereHitTwiceOrCameBack(t *testing.T) {
	// a is promoted by its hits and b, hit once, by its ghost. Both then outlast a scan.
	require.Equal(t, ".hh.h.........hh", outcomes(S3FIFO, 4, "aaabbcdebfghijab"))
}

func TestARCMakesRoomForRecencyAfterAGhostHit(t *testing.T) {
	// With a and b frequent, c is evicted for d. Its return raises the target, so a goes and d stays.
	require.Equal(t, ".h.h...h.", outcomes(ARC, 3, "aabbcdcda"))
	require.Equal(t, ".h......h", outcomes(ARC, 3, "aabcdefga"))
}

func TestLIRSPromotesAKeyWhoseReuseIsShorterThanTheOldestsRecency(t *testing.T) {
	// c comes back while still in the stack and replaces a, which e then evicts.
	require.Equal(t, "......hh.", outcomes(LIRS, 3, "abcdcebca"))
	// Of a loop that is too long, the same keys stay.
	require.Equal(t, "....hh..hh..", outcomes(LIRS, 3, "abcdabcdabcd"))
}
