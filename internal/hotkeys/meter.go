// Package hotkeys estimates how often each key has been read of late, from a
// sample of the reads, in memory that does not grow with the number of keys.
//
// Sampled reads go into a [Sketch], each weighted by the number of reads that it
// stands for. Time is cut into steps. At the end of each the sketch fades, and so
// does the length of time that it covers, so one divided by the other is a rate.
package hotkeys

import (
	"hash/maphash"
	"math"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"
)

// A read counts half after HalfLife, or after HalfLifeSamples later samples if that comes sooner.
const (
	HalfLife        = 10 * time.Second
	HalfLifeSamples = 8192
)

const (
	// A step ends after stepTime or stepSamples, whichever comes first.
	stepTime    = time.Second
	stepSamples = HalfLifeSamples / 8

	// Every read is sampled while there is credit, which time earns. Without
	// credit, reads are sampled about as fast as it is earned.
	samplesPerSecond = 8192
	maxCredit        = 1 << 17

	// Drawing a random number for each read would be too slow under heavy traffic,
	// so most reads are ruled out by a hash of their time. A coarse clock lets
	// many reads through together, and the draw then picks among those.
	minDrawOdds = 4
	maxGateOdds = 64
	maxStride   = 1 << 20

	golden = 0x9e3779b97f4a7c15 // 2^64 divided by the golden ratio
)

// A Meter is safe for concurrent use. Its times are readings of one monotonic
// clock that stood at zero when the Meter was made.
type Meter struct {
	// Reads look at these, which change once a step.
	gate    atomic.Uint64 // the highest hash of a time that is Due
	stride  atomic.Uint64 // how many reads a sample stands for
	stepEnd atomic.Int64
	seed    maphash.Seed
	_       [64]byte

	unplaced atomic.Uint64 // the weight of samples that found mu taken, which the next one carries

	mu        sync.Mutex
	sketch    *Sketch
	covered   float64 // the seconds before this step that the sketch covers, faded like it
	stepStart time.Duration
	samples   int    // in this step
	reads     uint64 // that they stand for
	credit    float64
}

// NewMeter returns a meter that has seen no read.
func NewMeter() *Meter {
	m := &Meter{seed: maphash.MakeSeed(), sketch: new(Sketch), credit: maxCredit}
	m.beginStepLocked(0, 1)
	return m
}

// Due reports whether a read at now is to be passed to Offer. It is small enough to be inlined.
func (m *Meter) Due(now time.Duration) bool { return uint64(now)*golden <= m.gate.Load() }

// Offer may take a read that is Due as a sample. It never waits.
func (m *Meter) Offer(name string, now time.Duration) {
	if now >= time.Duration(m.stepEnd.Load()) && m.mu.TryLock() {
		m.advanceLocked(now)
		m.mu.Unlock()
	}
	weight := m.stride.Load()
	if odds := weight / gateOdds(weight); odds > 1 && rand.Uint64N(odds) != 0 {
		return
	}
	if !m.mu.TryLock() {
		m.unplaced.Add(weight)
		return
	}
	defer m.mu.Unlock()
	if m.unplaced.Load() != 0 {
		weight += m.unplaced.Swap(0)
	}
	m.sketch.Add(maphash.String(m.seed, name), float64(weight))
	m.reads += weight
	if m.samples++; m.samples >= stepSamples {
		m.advanceLocked(now)
	}
}

// advanceLocked ends the step, if it is over.
func (m *Meter) advanceLocked(now time.Duration) {
	elapsed := max(now-m.stepStart, 0)
	if elapsed < stepTime && m.samples < stepSamples {
		return
	}
	// The samples all came within stepTime. Any time after that passed without one.
	busy := min(elapsed, stepTime)
	fade := math.Exp2(-max(float64(m.samples)/HalfLifeSamples, float64(busy)/float64(HalfLife)))
	idleFade := math.Exp2(-float64(elapsed-busy) / float64(HalfLife))
	m.sketch.Scale(fade * idleFade)
	m.covered = (m.covered+busy.Seconds())*fade*idleFade + (1-idleFade)*HalfLife.Seconds()/math.Ln2

	earned, stride := elapsed.Seconds()*samplesPerSecond, uint64(1)
	m.credit = min(max(m.credit+earned-float64(m.samples), 0), maxCredit)
	// The stride at most doubles, so that one dense burst does not blind the meter.
	for m.credit < HalfLifeSamples && float64(m.reads) > earned*float64(stride) && stride < min(2*m.stride.Load(), maxStride) {
		stride *= 2
	}
	m.beginStepLocked(m.stepStart+elapsed, stride)
}

func (m *Meter) beginStepLocked(now time.Duration, stride uint64) {
	m.stepStart, m.samples, m.reads = now, 0, 0
	m.stepEnd.Store(int64(now + stepTime))
	m.stride.Store(stride)
	m.gate.Store(math.MaxUint64 / gateOdds(stride))
}

// gateOdds returns how many reads there are for each that is Due.
func gateOdds(stride uint64) uint64 { return min(max(stride/minDrawOdds, 1), maxGateOdds) }

// A Reading is a meter's estimates at one moment.
type Reading struct {
	sketch  Sketch
	seed    maphash.Seed
	seconds float64
	stride  float64
}

// Read returns the estimates at now.
func (m *Meter) Read(now time.Duration) *Reading {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.advanceLocked(now)
	// A test's clock may not have moved at all.
	seconds := max(m.covered+(now-m.stepStart).Seconds(), time.Microsecond.Seconds())
	return &Reading{sketch: *m.sketch, seed: m.seed, seconds: seconds, stride: float64(m.stride.Load())}
}

// Rate returns a key's reads a second, and about how many samples that rests on.
func (r *Reading) Rate(name string) (perSecond, samples float64) {
	reads := r.sketch.CountMeanMin(maphash.String(r.seed, name))
	return reads / r.seconds, reads / r.stride
}
