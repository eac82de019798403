package integration

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

// Each fault strikes three default nodes under load: on one server if it can,
// else on each topology that it is for. No read may fail or break the promise,
// the fault must show, and local hits must resume unaided.
func TestFaultKeepsThePromiseAndPasses(t *testing.T) {
	t.Parallel()
	for f, where := range faultCases {
		t.Run(where.name+"/"+f.name, func(t *testing.T) {
			t.Parallel()
			testFault(t, where.start(t), f)
		})
	}
}

// faultCases yields each fault with each layout that it is tested on.
func faultCases(yield func(fault, layout) bool) {
	for _, f := range allFaults {
		for _, where := range sites {
			if f.on&where.topology == 0 || f.on&single != 0 && where.topology != single {
				continue
			}
			if !yield(f, where) {
				return
			}
		}
	}
}

func testFault(t *testing.T, s *site, f fault) {
	w := defaultWorkload(s)
	w.awaitHealth()
	w.run(rand.Uint64(), 1)
	w.awaitWrites()

	const victim = 1
	m := w.members[victim]
	before := m.Stats()
	shown := func() bool {
		return (f.counted == nil || f.counted(m.Stats()) > f.counted(before)) &&
			(f.logged == "" || m.logged(f.logged) > 0) && (f.cause == "" || m.failedWith(f.cause))
	}
	f.run(&scene{site: s, victim: s.host(victim), traffic: w, rng: rand.New(rand.NewPCG(rand.Uint64(), 0)), hold: func(ticks ...func()) {
		holdFor(3*bound, ticks)
		eventually(t, "the fault to show in the stats and the log", func() bool {
			holdFor(0, ticks)
			return shown()
		})
	}})
	s.settle()
	w.awaitHealth()
	time.Sleep(3 * bound / 2) // whatever the fault left stale is now overdue
	w.stop()
	w.check()
	w.awaitLocalHits()
	for _, m := range w.members {
		m.assertLoggedOncePerChange(t)
		assert.Equal(t, f.refuses, m.logged(logUnsuitable) > 0, "whether the log blames a missing command")
	}
}

func holdFor(d time.Duration, ticks []func()) {
	throughout(d, func() {
		for _, tick := range ticks {
			tick()
		}
	})
}

// assertLoggedOncePerChange is for a node that has recovered. Each lasting fault
// has one line for its start and one for its end, and a passing one has one line
// for a run of occurrences.
func (j *journal) assertLoggedOncePerChange(t *testing.T) {
	j.mu.Lock()
	defer j.mu.Unlock()
	open := map[string]int{}
	for _, e := range j.faults {
		if e.Err != nil {
			open[e.Op]++
		} else {
			open[e.Op]--
		}
	}
	for op, n := range open {
		assert.Contains(t, []int{0, 1}, n, "starts less ends of the fault %q", op)
	}
	const passingKinds = 6 // more than any one fault brings
	quietSpells := 1 + int((now()-j.opened)/time.Minute)
	assert.GreaterOrEqual(t, len(j.lines), len(j.faults))
	assert.LessOrEqual(t, len(j.lines), len(j.faults)+passingKinds*quietSpells, "%s", j.lines)
}
