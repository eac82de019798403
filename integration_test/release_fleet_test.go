package integration

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// A rolling deploy, or its rollback, has nodes of the last release and of today
// on one cache, on any topology and through any fault.
func TestMixedFleet(t *testing.T) {
	if releasedConstructors == nil {
		rerunWithRelease(t)
		return
	}
	for i, where := range sites {
		t.Run("values and messages/"+where.name, func(t *testing.T) {
			t.Parallel()
			s := where.start(t)
			s.partitions = 0
			for _, format := range []string{"plain %d", "{braces} %d"} {
				testUpgrade(s, format, s.newHost(), s.newHost())
			}
			if where.topology == single {
				testUpgrade(s, "%d", s.newHost(onDatabase(3)), s.newHost(onDatabase(3)))
			}
		})
		if *long || i == len(sites)-1 {
			t.Run("checker/"+where.name, func(t *testing.T) {
				// A third of the deck, so that even a short run is likely to have one.
				visits := slices.Repeat([]fault{releasedVisit}, len(allFaults)/2)
				check(t, where, plainRedis, mixedVersions, slices.Concat(allFaults, visits))
			})
		}
	}
}

// mixedVersions is mix with released nodes in most caches. The others meet one
// only when it visits.
func mixedVersions(s *site) []traffic {
	s.released = map[string][]int{cacheName: {0}, "tagged": {0, 2}, laggingName: {1}, "guarded": {2}}
	return append(mix(s), guardedWorkload(s, "upgraded"))
}

var releasedVisit = fault{name: "released nodes come and go", on: anywhere, run: func(s *scene) {
	stay := func() { s.hold() }
	for _, w := range s.allTraffic {
		inner := stay
		stay = func() { w.visit(lastRelease, inner) }
	}
	stay()
}}

// testUpgrade has a node of today's join a released one, and then replace it. No
// value is loaded twice, and with heartbeats rare, only a message can carry a write.
func testUpgrade(s *site, keyFormat string, releasedHost, todaysHost *host) {
	t, db, ids := s.t, &database{}, upTo(20)
	o := options{
		Name: fmt.Sprint("upgrade", len(keyFormat)), Load: loader(db, itself), MaxStaleness: rareHeartbeats,
		Key: func(id int) string { return fmt.Sprintf(keyFormat, id) },
	}
	generousBudgets(&o)
	o.Consistency.SweepInterval = forever
	healthy := func(c anyCache[int], _ *journal) anyCache[int] {
		eventually(t, "a healthy node", func() bool { return !c.Health().Degraded })
		return c
	}
	released := healthy(openReleased(t, releasedHost, o))
	require.NoError(t, released.Warm(t.Context(), ids))
	todays := healthy(open(t, todaysHost, o))
	require.NoError(t, todays.Warm(t.Context(), ids))
	require.Zero(t, todays.Stats().Loads, "keys like %q", keyFormat)

	for _, id := range ids {
		from, to := released, todays
		if id%2 == 0 {
			from, to = to, from
		}
		written := db.commit(id)
		require.NoError(t, from.Set(t.Context(), id, written))
		eventually(t, "the message of a write", func() bool {
			r, err := to.Get(t.Context(), id)
			require.NoError(t, err)
			return r.Version == written.Version
		})
	}
	for _, c := range []anyCache[int]{released, todays} {
		stats := c.Stats()
		require.Zero(t, stats.BadMessages+stats.DamagedValues+stats.EpochChanges+stats.Gaps, "%+v", stats)
		require.NoError(t, c.Close())
	}

	later := healthy(open(t, todaysHost, o))
	for _, id := range ids {
		r, err := later.Lookup(t.Context(), id)
		require.NoError(t, err)
		require.Equal(t, 2, r.Value.Version)
		require.Equal(t, tiered.SourceRedis, r.Source, "row %d, with keys like %q", id, keyFormat)
	}
}
