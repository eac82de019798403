package integration

import (
	"cmp"
	"flag"
	"math/rand/v2"
	"regexp"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
)

var (
	long       = flag.Bool("long", false, "run the checker for 10 million reads and 200 faults, and every case of the tests that take a sample")
	seed       = flag.Uint64("seed", 0, "the checker's schedule; 0 picks one")
	strikes    = flag.Int("strikes", 0, "the least number of faults on each topology, in place of the default")
	onlyFaults = flag.String("faults", "", "a regular expression that limits the checker's faults")
)

// An effort is the least that the checker does on each topology.
type effort struct {
	faults, reads int
	pace          int // reads between a reader's naps
}

var (
	shortEffort = effort{faults: 4, reads: 1_000, pace: 2}
	longEffort  = effort{faults: 70, reads: 3_400_000, pace: 64}
)

// longTurns limits the long checks that run at once. With more, two cores leave the
// nodes too little CPU to become healthy between faults.
var longTurns = make(chan struct{}, runtime.GOMAXPROCS(0)+1)

// The checker runs every feature at once under a random schedule of faults,
// and holds each read against the promise. The seed fixes the schedule and what
// each reader and writer does, though not how they interleave.
func TestChecker(t *testing.T) {
	for _, where := range sites {
		t.Run(where.name, func(t *testing.T) { check(t, where, plainRedis, mix, allFaults) })
	}
}

// check runs the checker on one layout, as the flags ask.
func check(t *testing.T, where layout, p testserver.Profile, caches func(*site) []traffic, faults []fault) {
	e := shortEffort
	if *long {
		t.Parallel() // short checks take turns: with the race detector, two would starve each other
		longTurns <- struct{}{}
		t.Cleanup(func() { <-longTurns })
		e = longEffort
	}
	e.faults = cmp.Or(*strikes, e.faults)
	only := regexp.MustCompile(*onlyFaults)
	deck := slices.DeleteFunc(slices.Clone(faults), func(f fault) bool {
		return f.on&where.topology == 0 || !only.MatchString(f.name)
	})
	require.NotEmpty(t, deck, "faults that match -faults")
	s := where.startAs(t, p)
	if *long {
		s.partitions = 0
	}
	runChecker(t, s, caches, deck, e, cmp.Or(*seed, rand.Uint64()))
}

func runChecker(t *testing.T, s *site, caches func(*site) []traffic, deck []fault, e effort, seed uint64) {
	t.Logf("-seed %d", seed)
	s.hosts = []*host{s.newHost(), s.newHost(), s.newHost(s.readFromReplicas)}
	c := &schedule{site: s, caches: caches(s), deck: deck, rng: rand.New(rand.NewPCG(seed, 0))}
	c.awaitHealth()
	for i, w := range c.caches {
		w.run(seed+uint64(i), e.pace)
	}
	for (c.struck < e.faults || c.reads() < e.reads) && !t.Failed() {
		c.strike()
	}
	time.Sleep(3 * bound / 2)
	for _, w := range c.caches {
		w.stop()
	}
	for _, w := range c.caches {
		w.check()
	}
	t.Logf("in all: %d reads, %d faults", c.reads(), c.struck)
	for _, w := range c.caches {
		w.awaitLocalHits()
	}
}

// A schedule deals faults from a shuffled deck, so a long run has every one.
type schedule struct {
	*site
	caches     []traffic
	deck, hand []fault
	rng        *rand.Rand
	struck     int
}

// strike runs the next fault, a third of the time inside a mild one.
func (c *schedule) strike() {
	if len(c.hand) == 0 {
		c.hand = slices.Clone(c.deck)
		c.rng.Shuffle(len(c.hand), func(i, j int) { c.hand[i], c.hand[j] = c.hand[j], c.hand[i] })
	}
	f := c.hand[0]
	c.hand = c.hand[1:]
	length := time.Duration(300+c.rng.IntN(2700)) * time.Millisecond
	strike := func(...func()) { c.play(f, func(ticks ...func()) { holdFor(length, ticks) }) }

	mild := slices.DeleteFunc(slices.Clone(c.deck), func(f fault) bool { return !f.mild })
	if len(mild) > 0 && c.rng.IntN(3) == 0 {
		c.play(mild[c.rng.IntN(len(mild))], strike)
	} else {
		strike()
	}
	c.settle()
	c.awaitHealth()
	time.Sleep(time.Duration(c.rng.IntN(1200)) * time.Millisecond)
}

func (c *schedule) play(f fault, hold func(...func())) {
	victim := c.rng.IntN(nodesPerWorkload)
	c.struck++
	c.t.Logf("%v, after %d reads: %s (node %d)", now().Round(time.Millisecond), c.reads(), f.name, victim)
	f.run(&scene{
		site: c.site, victim: c.host(victim), traffic: c.caches[c.rng.IntN(len(c.caches))], allTraffic: c.caches,
		rng: rand.New(rand.NewPCG(c.rng.Uint64(), 0)), hold: hold,
	})
}

func (c *schedule) awaitHealth() {
	for _, w := range c.caches {
		w.awaitHealth()
	}
}

func (c *schedule) reads() (n int) {
	for _, w := range c.caches {
		n += w.readCount()
	}
	return n
}
