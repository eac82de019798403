package tiered_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

func TestBatchMatchesRowsByName(t *testing.T) {
	s := newSite(t)
	day := time.Date(2026, 12, 21, 12, 0, 0, 0, time.FixedZone("east", 3600))
	c := open(t, tiered.Options[time.Time, string]{
		Redis: s.client(t), Key: func(day time.Time) string { return day.UTC().Format(time.RFC3339) },
		Load: func(context.Context, time.Time) (string, error) { return "", errDatabase },
		LoadMany: func(_ context.Context, days []time.Time) (map[time.Time]string, error) {
			assert.Len(t, days, 1, "keys with one name are one key")
			return map[time.Time]string{days[0].UTC(): "sales"}, nil
		},
	})
	found, err := c.GetMany(t.Context(), []time.Time{day, day.In(time.FixedZone("west", -3600))})
	require.NoError(t, err)
	assert.Len(t, found, 2)
	assert.Equal(t, "sales", found[day])
}

func TestRowUnderAnotherSpellingIsNotCachedAsMissing(t *testing.T) {
	rows := map[string]string{"kettle": "a kettle", "teapot": "a teapot"}
	c := open(t, tiered.Options[string, string]{ // over a column that ignores case
		Load: func(_ context.Context, slug string) (string, error) {
			if v, ok := rows[strings.ToLower(slug)]; ok {
				return v, nil
			}
			return "", tiered.ErrNotFound
		},
		LoadMany: func(context.Context, []string) (map[string]string, error) { return rows, nil },
	})
	found, err := c.GetMany(t.Context(), []string{"Kettle", "teapot", "urn"})
	require.NoError(t, err)
	assert.Equal(t, map[string]string{"Kettle": "a kettle", "teapot": "a teapot"}, found)
}

func TestKeyThatIsTooLongDoesNotStopTheRestOfItsBatch(t *testing.T) {
	ctx, long := t.Context(), strings.Repeat("k", tiered.MaxKeyBytes+1)
	c := open(t, tiered.Options[string, int]{Load: func(_ context.Context, k string) (int, error) { return len(k), nil }})

	found, err := c.GetMany(ctx, []string{"a", long, "bb"})
	require.ErrorIs(t, err, tiered.ErrTooLarge)
	assert.Equal(t, map[string]int{"a": 1, "bb": 2}, found)

	require.ErrorIs(t, c.Warm(ctx, []string{long, "ccc"}), tiered.ErrTooLarge)
	held, err := c.Inspect(ctx, long, "ccc")
	require.ErrorIs(t, err, tiered.ErrTooLarge)
	assert.False(t, held[0].Local.Cached)
	assert.Equal(t, 3, held[1].Local.Value)
}
