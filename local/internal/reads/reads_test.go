package reads

import (
	"sync"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"
)

func newBuffer() *Buffer {
	b := &Buffer{}
	b.Init(1)
	return b
}

// offer records n hits as the cache does, and returns how many reached the policy.
func offer(b *Buffer, n int) (used int) {
	for range n {
		if b.Hit(1) {
			b.DrainFull(func(uint32) { used++ })
		}
	}
	return used
}

func TestAFullRingDropsRecordsButNotCounts(t *testing.T) {
	b := newBuffer()
	var want, got []uint32
	for id := range uint32(3 * ringSize) {
		require.Equal(t, id >= ringSize-1, b.Hit(id))
		want = append(want, id)
	}
	b.Update(1000)
	b.Miss()
	b.Drain(func(id uint32) { got = append(got, id) })
	require.Equal(t, append(want[:ringSize], 1000), got)
	hits, misses := b.Counts()
	require.Equal(t, [2]uint64{3 * ringSize, 1}, [2]uint64{hits, misses})
}

func TestHitsAreSampledOnlyWhileNothingIsInserted(t *testing.T) {
	b := newBuffer()
	require.Equal(t, maxCredit, offer(b, maxCredit))
	require.Equal(t, 10*ringSize, offer(b, 10*(rest+ringSize)))

	b.Drain(func(uint32) {})
	b.Earn(100)
	require.Equal(t, 100*creditPerInsert, offer(b, 100*creditPerInsert))
}

func TestStripesFillWholeCacheLines(t *testing.T) {
	require.Zero(t, unsafe.Sizeof(stripe{})%64)
}

func TestCollisionsAddStripesAndLoseNoCount(t *testing.T) {
	b := newBuffer()
	require.Len(t, b.stripes(), 1)
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for range 10 * spreadEvery {
				b.Hit(1)
				b.Miss()
				b.collided(b.own())
			}
		})
	}
	wg.Wait()
	require.Len(t, b.stripes(), stripesPerCPU)
	hits, misses := b.Counts()
	require.Equal(t, [2]uint64{40 * spreadEvery, 40 * spreadEvery}, [2]uint64{hits, misses})
}
