package tieredprom_test

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/tieredprom"
)

type options = tiered.Options[int, int]

func named(name string) options {
	return options{Name: name, Load: func(_ context.Context, id int) (int, error) { return id, nil }}
}

// open returns a cache that has read the given keys.
func open(t *testing.T, reg prometheus.Registerer, o options, reads ...int) *tiered.Cache[int, int] {
	t.Helper()
	c, err := tieredprom.New(reg, o)
	require.NoError(t, err)
	t.Cleanup(func() { _ = c.Close() })
	for _, id := range reads {
		_, err := c.Get(t.Context(), id)
		require.NoError(t, err)
	}
	return c
}

// scrape returns each series' value under its name and label values, as in
// "hits_total a local". A histogram gives its sum.
func scrape(t *testing.T, reg prometheus.Gatherer) map[string]float64 {
	t.Helper()
	families, err := reg.Gather()
	require.NoError(t, err)
	values := map[string]float64{}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			series := strings.TrimPrefix(family.GetName(), "tiercache_")
			for _, label := range m.GetLabel() {
				series += " " + label.GetValue()
			}
			values[series] = m.GetCounter().GetValue() + m.GetGauge().GetValue() + m.GetHistogram().GetSampleSum()
		}
	}
	return values
}

func TestCachesShareARegistry(t *testing.T) {
	reg := prometheus.NewPedanticRegistry()
	open(t, reg, named("a"), 1, 1, 1)
	open(t, reg, named("b"), 1, 2)
	require.Subset(t, scrape(t, reg), map[string]float64{
		"hits_total a local": 2, "hits_total a redis": 0, "misses_total a": 1, "entries a": 1, "ready a": 1,
		"hits_total b local": 0, "misses_total b": 2, "entries b": 2,
	})
	problems, err := testutil.GatherAndLint(reg)
	require.NoError(t, err)
	require.Empty(t, problems)
}

func TestLoadsAreTimedInSecondsAndOtherObserversStay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reg, events := prometheus.NewPedanticRegistry(), 0
		open(t, reg, options{
			Name: "a", Observers: []tiered.Observer{{Event: func(tiered.Event) { events++ }}},
			Load: func(context.Context, int) (int, error) {
				time.Sleep(250 * time.Millisecond)
				return 0, nil
			},
		}, 1, 2)
		require.Subset(t, scrape(t, reg), map[string]float64{"load_duration_seconds a load": .5, "load_time_seconds_total a": .5})
		require.Equal(t, 2, events)
	})
}

func TestAnOpenCacheKeepsItsName(t *testing.T) {
	reg := prometheus.NewPedanticRegistry()
	open(t, reg, named("a"), 1)
	_, err := tieredprom.New(reg, named("a"))
	require.ErrorContains(t, err, `cache "a": the registry has an open cache of that name`)
	require.Subset(t, scrape(t, reg), map[string]float64{"misses_total a": 1, "ready a": 1})
}

func TestAClosedCacheShowsItsCountsUntilItsNameIsTaken(t *testing.T) {
	reg := prometheus.NewPedanticRegistry()
	node := func(id string) prometheus.Registerer {
		return prometheus.WrapRegistererWith(prometheus.Labels{"node": id}, reg)
	}
	open(t, node("2"), named("a"))
	require.NoError(t, open(t, node("1"), named("a"), 1).Close())
	closed := scrape(t, reg)
	require.Subset(t, closed, map[string]float64{"misses_total a 1": 1, "ready a 1": 0, "ready a 2": 1})
	require.NotContains(t, closed, "subscribed a 1")

	open(t, node("1"), named("a"), 1, 2, 3)
	require.Subset(t, scrape(t, reg), map[string]float64{"misses_total a 1": 3, "ready a 1": 1})
}

func TestBadInputRegistersNothing(t *testing.T) {
	_, err := tieredprom.New(nil, named("a"))
	require.ErrorContains(t, err, "registerer is nil")

	reg := prometheus.NewPedanticRegistry()
	_, err = tieredprom.New(reg, named("not \xff valid"))
	require.ErrorContains(t, err, "Options.Name")
	require.Empty(t, scrape(t, reg))
}

func TestAnIndexHasSeriesOfItsOwn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reg := prometheus.NewPedanticRegistry()
		index, err := tiered.NewIndex(open(t, reg, named("a")), tiered.IndexOptions[int, int, int]{
			Name: "twin", Of: func(v int) int { return v },
			Load: func(_ context.Context, key int) (int, error) { time.Sleep(time.Second); return key, nil },
		})
		require.NoError(t, err)
		_, err = index.Get(t.Context(), 1)
		require.NoError(t, err)
		require.Subset(t, scrape(t, reg), map[string]float64{
			"loads_total a": 1, "loads_total a.twin": 1, "load_duration_seconds a load": 0, "load_duration_seconds a.twin load": 1,
		})
	})
}
