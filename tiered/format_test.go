package tiered_test

import (
	"context"
	"fmt"
	"iter"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// The fixture is what a release left in Redis, as the commands that put it back.
// It never changes: a new format gets a fixture of its own beside it.
const format1 = "testdata/redis-format-1.txt"

type storedProduct struct {
	Name  string `json:"name"`
	Added time.Time
	Sizes []int
}

var (
	storedAt   = time.Date(2026, 12, 21, 0, 0, 0, 0, time.UTC)
	storedRows = map[int64]storedProduct{
		1: {Name: "plain", Added: storedAt, Sizes: []int{1, 2}},
		2: {Name: strings.Repeat("compressed ", 30)},
		3: {Name: "under an invalidated tag"},
		4: {Name: "in the filter only"},
	}
)

func openStored(t *testing.T, s site) *tiered.Cache[int64, storedProduct] {
	o := tiered.Options[int64, storedProduct]{Name: "product", Redis: s.client(t), MaxStaleness: time.Minute}
	o.Load = func(_ context.Context, id int64) (storedProduct, error) {
		if p, ok := storedRows[id]; ok {
			return p, nil
		}
		return storedProduct{}, tiered.ErrNotFound
	}
	o.Remote.Partitions, o.Values.CompressAbove, o.Filter.ExpectedKeys = 4, 100, 100
	o.Values.Tags = func(id int64, _ storedProduct) []string { return []string{fmt.Sprint("tag ", id)} }
	o.Filter.Keys = func(context.Context) iter.Seq2[int64, error] {
		return func(yield func(int64, error) bool) {
			_ = yield(1, nil) && yield(2, nil) && yield(3, nil) && yield(4, nil) && yield(5, nil)
		}
	}
	return open(t, o)
}

func TestRedisFormat1IsRead(t *testing.T) {
	s := newSite(t)
	s.redis.SetTime(storedAt)
	client := s.client(t)
	text, err := os.ReadFile(format1)
	require.NoError(t, err)
	for line := range strings.Lines(string(text)) {
		var command []any
		for field := range strings.SplitSeq(strings.TrimSpace(line), "\t") {
			arg, err := strconv.Unquote(field)
			require.NoError(t, err)
			command = append(command, arg)
		}
		require.NoError(t, client.Do(t.Context(), command...).Err())
	}

	c := openStored(t, s)
	for id, source := range map[int64]tiered.Source{
		1: tiered.SourceRedis, 2: tiered.SourceRedis, 3: tiered.SourceDatabase, 4: tiered.SourceDatabase,
		5: tiered.SourceRedis, // stored as not found
		6: tiered.SourceRedis, // ruled out by the filter
	} {
		r, err := c.Lookup(t.Context(), id)
		want, exists := storedRows[id]
		assert.Equal(t, exists, err == nil, "key %d: %v", id, err)
		assert.Equal(t, want, r.Value)
		assert.Equal(t, source, r.Source, "key %d", id)
	}
	assert.EqualValues(t, 1, c.Stats().FilterDenials)
	assert.Zero(t, c.Stats().FilterBuilds+c.Stats().DamagedValues)
}
