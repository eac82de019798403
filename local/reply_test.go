package local

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestNeitherRowsNorErrorsOfABatchAreLost(t *testing.T) {
	one, none := map[int]int{1: 10}, map[int]int{}
	for name, test := range map[string]struct {
		err, want error
		cached    map[int]int
	}{
		"not found":          {ErrNotFound, nil, one},
		"wrapped":            {fmt.Errorf("%w: %w", ErrNotFound, io.EOF), nil, one},
		"several not found":  {errors.Join(ErrNotFound, fmt.Errorf("row 3: %w", ErrNotFound)), nil, one},
		"failure":            {errBoom, errBoom, none},
		"not found, failure": {fmt.Errorf("query: %w", errors.Join(ErrNotFound, errBoom)), errBoom, none},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCache(t, Options[int, int]{LoadMany: func(context.Context, []int) (map[int]int, error) {
				return one, test.err
			}})
			values, err := c.GetOrLoadMany(t.Context(), []int{1, 2, 3})
			require.ErrorIs(t, err, test.want)
			require.Equal(t, one, values)
			require.Equal(t, test.cached, maps.Collect(c.All()))
		})
	}
}

func TestCallersGetTheLoadersOwnWordsForAMissingKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, Options[int, int]{Load: new(database).load})
		_, err := c.GetOrLoad(t.Context(), -1)
		require.EqualError(t, err, "row -1: local: not found")
	})
}

func TestALoaderThatReordersItsKeysLosesNoRow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, Options[int, int]{LoadMany: func(ctx context.Context, keys []int) (map[int]int, error) {
			defer clear(keys)
			return slowRows(ctx, keys)
		}})
		values, err := c.GetOrLoadMany(t.Context(), []int{1, 2})
		require.NoError(t, err)
		require.Equal(t, map[int]int{1: 1, 2: 2}, values)
	})
}

func TestACallerThatGivesUpOnABatchGetsWhatHasArrived(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, Options[int, int]{Load: new(database).load})
		keys := keysUpTo(3 * loadsAtOnce)
		ctx, cancel := context.WithTimeout(t.Context(), 1500*time.Millisecond)
		defer cancel()
		values, err := c.GetOrLoadMany(ctx, keys)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.Len(t, values, loadsAtOnce)
		time.Sleep(2 * time.Second)
		require.Equal(t, len(keys), c.Len())
	})
}
