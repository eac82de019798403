package tieredcbor_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered/tieredcbor"
)

func marshal[V any](v V) error {
	_, err := tieredcbor.Codec[V]().Marshal(v)
	return err
}

func TestValuesThatWouldChangeAreRefused(t *testing.T) {
	type link struct{ Next map[string]*link }
	cycle := &link{}
	cycle.Next = map[string]*link{"a": cycle, "b": cycle}
	type dated struct{ At time.Time }
	type event struct{ dated }
	solar := time.Date(1880, 1, 1, 0, 0, 0, 0, time.FixedZone("", 561))

	require.ErrorContains(t, marshal(cycle), "has a cycle")
	require.ErrorContains(t, marshal(nested(10_001)), "nests more than 10000 deep")
	require.ErrorContains(t, marshal([]event{{}, {dated{solar}}}), "not whole minutes")
	require.ErrorContains(t, marshal(map[time.Time]int{solar: 1}), "not whole minutes")
	require.ErrorContains(t, marshal(time.Date(10_000, 1, 1, 0, 0, 0, 0, time.UTC)), "year outside")
	require.ErrorContains(t, marshal(struct{ At *time.Time }{&time.Time{}}), "would come back as nil")
	require.ErrorContains(t, marshal(new([]int)), "would come back as nil")
}
