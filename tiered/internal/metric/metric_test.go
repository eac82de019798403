package metric

import (
	"reflect"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

func TestEachFieldOfStatsMovesItsOwnSeries(t *testing.T) {
	movedBy := map[int]string{}
	for field := range reflect.TypeFor[tiered.Stats]().Fields() {
		var s tiered.Stats
		switch v := reflect.ValueOf(&s).Elem().FieldByIndex(field.Index); {
		case v.CanUint():
			v.SetUint(1)
		case v.CanInt():
			v.SetInt(1)
		default:
			v.SetBool(true)
		}
		var moved []int
		for i, sample := range samples(s, tiered.Health{Ready: true}) {
			if sample != All()[i] {
				moved = append(moved, i)
			}
		}
		require.Len(t, moved, 1, "Stats.%s needs one series in this package", field.Name)
		require.Empty(t, movedBy[moved[0]], "Stats.%s shares a series", field.Name)
		movedBy[moved[0]] = field.Name
	}
}

func TestHealthIsExported(t *testing.T) {
	values := map[string]float64{}
	for _, s := range samples(tiered.Stats{}, tiered.Health{Ready: true, Degraded: true, Problems: []string{"a", "b"}}) {
		values[s.Name] = s.Value
	}
	require.Subset(t, values, map[string]float64{"ready": 1, "degraded": 1, "problems": 2})
}
