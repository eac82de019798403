package tieredotel_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/attribute"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/tieredotel"
)

// collect returns each point's value under its kind, name, unit and attributes. A histogram gives its sum.
func collect(t *testing.T, reader sdkmetric.Reader) map[string]float64 {
	t.Helper()
	var all metricdata.ResourceMetrics
	require.NoError(t, reader.Collect(t.Context(), &all))
	values := map[string]float64{}
	for _, scope := range all.ScopeMetrics {
		for _, m := range scope.Metrics {
			add := func(kind string, attrs attribute.Set, v float64) {
				values[kind+" "+m.Name+"["+m.Unit+"] "+attrs.Encoded(attribute.DefaultEncoder())] = v
			}
			switch data := m.Data.(type) {
			case metricdata.Sum[float64]:
				for _, p := range data.DataPoints {
					add("counter", p.Attributes, p.Value)
				}
			case metricdata.Gauge[float64]:
				for _, p := range data.DataPoints {
					add("gauge", p.Attributes, p.Value)
				}
			case metricdata.Histogram[float64]:
				for _, p := range data.DataPoints {
					add("histogram", p.Attributes, p.Sum)
				}
			}
		}
	}
	return values
}

func TestCachesShareAProviderUntilTheyClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader := sdkmetric.NewManualReader()
		provider := sdkmetric.NewMeterProvider(sdkmetric.WithReader(reader))
		open := func(node string, reads ...int) *tiered.Cache[int, int] {
			c, err := tieredotel.New(provider, tiered.Options[int, int]{Name: "a", Load: func(context.Context, int) (int, error) {
				time.Sleep(250 * time.Millisecond)
				return 0, nil
			}}, attribute.String("node", node))
			require.NoError(t, err)
			t.Cleanup(func() { _ = c.Close() })
			for _, id := range reads {
				_, err := c.Get(t.Context(), id)
				require.NoError(t, err)
			}
			return c
		}
		first := open("1", 1, 1, 1)
		open("2", 1, 2)
		require.Subset(t, collect(t, reader), map[string]float64{
			"counter tiercache.hits[] cache=a,node=1,tier=local":          2,
			"counter tiercache.hits[] cache=a,node=1,tier=redis":          0,
			"counter tiercache.misses[] cache=a,node=2":                   2,
			"gauge tiercache.entries[] cache=a,node=2":                    2,
			"gauge tiercache.size[By] cache=a,node=2":                     0,
			"histogram tiercache.load_duration[s] cache=a,node=2,op=load": .5,
		})

		require.NoError(t, first.Close())
		const ready = "gauge tiercache.ready[] cache=a,node="
		require.Subset(t, collect(t, reader), map[string]float64{ready + "1": 0, "counter tiercache.misses[] cache=a,node=1": 1})
		synctest.Wait()
		require.NotContains(t, collect(t, reader), ready+"1")
		require.Contains(t, collect(t, reader), ready+"2")
	})
}

func TestBadInputExportsNothing(t *testing.T) {
	_, err := tieredotel.New(nil, tiered.Options[int, int]{})
	require.ErrorContains(t, err, "provider is nil")

	reader := sdkmetric.NewManualReader()
	_, err = tieredotel.New(sdkmetric.NewMeterProvider(sdkmetric.WithReader(reader)), tiered.Options[int, int]{Name: "a b"})
	require.ErrorContains(t, err, "Options.Name")
	require.Empty(t, collect(t, reader))
}

func TestAListHasPointsOfItsOwn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader := sdkmetric.NewManualReader()
		c, err := tieredotel.New(sdkmetric.NewMeterProvider(sdkmetric.WithReader(reader)), tiered.Options[int, int]{Name: "a"})
		require.NoError(t, err)
		defer c.Close()
		list, err := tiered.NewList(c, tiered.ListOptions[int, int, int]{
			Name: "empty", Of: func(v int) int { return v },
			Load: func(context.Context, int) ([]int, error) { time.Sleep(time.Second); return nil, nil },
		})
		require.NoError(t, err)
		_, err = list.Get(t.Context(), 1)
		require.NoError(t, err)
		require.Subset(t, collect(t, reader), map[string]float64{
			"counter tiercache.loads[] cache=a":                          0,
			"counter tiercache.loads[] cache=a.empty":                    1,
			"histogram tiercache.load_duration[s] cache=a.empty,op=load": 1,
		})
	})
}
