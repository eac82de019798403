package tieredtest_test

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/tieredtest"
)

func TestSettleAndOutagesCoverIndexes(t *testing.T) {
	t.Parallel()
	server, row := tieredtest.NewRedis(t), new(atomic.Int64)
	index := func() *tiered.Index[int64, string, int64] {
		byValue, err := tiered.NewIndex(node(t, server, row, options{}), tiered.IndexOptions[int64, string, int64]{
			Name: "value", Of: func(v int64) int64 { return v },
			Load: func(_ context.Context, v int64) (string, error) {
				if v != row.Load() {
					return "", tiered.ErrNotFound
				}
				return "row", nil
			},
		})
		require.NoError(t, err)
		return byValue
	}
	writer, reader := index(), index()
	_, err := reader.Get(t.Context(), 1)
	require.ErrorIs(t, err, tiered.ErrNotFound)

	server.Stop()
	row.Store(1)
	require.ErrorIs(t, writer.Invalidate(t.Context(), 1), tiered.ErrDeferred)
	server.Start()
	v, err := reader.Get(t.Context(), 1)
	require.NoError(t, err)
	require.EqualValues(t, 1, v)
}
