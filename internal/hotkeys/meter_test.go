package hotkeys

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// traffic reads from a meter on a clock of its own.
type traffic struct {
	*Meter
	now time.Duration
}

// run reads the keys in turn, at a steady rate, and returns how many reads were Due.
func (tr *traffic) run(d time.Duration, perSecond int, keys ...string) (due int) {
	for i, end := 0, tr.now+d; tr.now < end; i++ {
		if tr.now += time.Second / time.Duration(perSecond); tr.Due(tr.now) {
			tr.Offer(keys[i%len(keys)], tr.now)
			due++
		}
	}
	return due
}

func (tr *traffic) rate(key string) float64 {
	perSecond, _ := tr.Read(tr.now).Rate(key)
	return perSecond
}

func TestRatesAreRightUnderLightAndHeavyTraffic(t *testing.T) {
	for perSecond, d := range map[int]time.Duration{20: time.Minute, 4000: time.Minute, 100_000: 5 * time.Second, 2_000_000: 3 * time.Second} {
		t.Run(fmt.Sprint(perSecond), func(t *testing.T) {
			tr := traffic{Meter: NewMeter()}
			tr.run(d, perSecond, "a", "a", "a", "b")
			assert.InEpsilon(t, 0.75*float64(perSecond), tr.rate("a"), 0.12)
			assert.InEpsilon(t, 0.25*float64(perSecond), tr.rate("b"), 0.12)
			assert.Zero(t, tr.rate("c"))
		})
	}
}

func TestARateHalvesInEachHalfLifeWithoutReads(t *testing.T) {
	tr := traffic{Meter: NewMeter()}
	tr.run(2*time.Minute, 100, "a")
	tr.now += HalfLife
	assert.InEpsilon(t, 50, tr.rate("a"), 0.1)
	tr.now += 2 * HalfLife
	assert.InEpsilon(t, 12.5, tr.rate("a"), 0.1)
	tr.now += 1000 * time.Hour
	assert.Zero(t, tr.rate("a"))
}

func TestANewKeyOvertakesOneThatWasReadMoreInAll(t *testing.T) {
	tr := traffic{Meter: NewMeter()}
	tr.run(80*time.Millisecond, 1_000_000, "old")
	tr.run(20*time.Millisecond, 1_000_000, "new")
	assert.Greater(t, tr.rate("new"), 2*tr.rate("old"))
}

func TestSamplingThinsOutUnderHeavyTrafficAndRecovers(t *testing.T) {
	tr := traffic{Meter: NewMeter()}
	tr.run(200*time.Millisecond, 10_000_000, "a")
	assert.Less(t, tr.run(100*time.Millisecond, 10_000_000, "a"), 1_000_000/10)
	assert.GreaterOrEqual(t, tr.stride.Load(), uint64(1024))

	tr.run(5*time.Second, 100, "b")
	assert.EqualValues(t, 1, tr.stride.Load())
}

func TestReadsThatCollideAreStillCounted(t *testing.T) {
	m := NewMeter()
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for range stepSamples / 8 {
				m.Offer("a", 0)
			}
		})
	}
	wg.Wait()
	m.mu.Lock()
	m.Offer("a", 0)
	m.mu.Unlock()
	m.Offer("a", 0)
	_, samples := m.Read(0).Rate("a")
	assert.InDelta(t, stepSamples/2+2, samples, 0.01)
}

func TestCountMeanMinTakesOutTheNoiseThatCountMinKeeps(t *testing.T) {
	var s Sketch
	rng := rand.New(rand.NewPCG(1, 2))
	hot := rng.Uint64()
	s.Add(hot, 100)
	for range 100 * width {
		s.Add(rng.Uint64(), 1)
	}
	require.Greater(t, s.CountMin(hot), 170.0)
	require.InDelta(t, 100, s.CountMeanMin(hot), 15)
}

func BenchmarkRead(b *testing.B) {
	m, name := NewMeter(), strconv.Itoa(1e7)
	for now := time.Duration(0); b.Loop(); now += 30 {
		if m.Due(now) {
			m.Offer(name, now)
		}
	}
}
