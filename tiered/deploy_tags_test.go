package tiered_test

import (
	"context"
	"crypto/rand"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

func taggedWith(tags ...string) func(*options) {
	return func(o *options) { o.Values.Tags = func(int, string) []string { return tags } }
}

// withEachRead runs a test with each way to read key 1.
func withEachRead(t *testing.T, test func(t *testing.T, read func(*cache) string)) {
	lookup := func(opts ...tiered.ReadOption) func(*testing.T, *cache) string {
		return func(t *testing.T, c *cache) string {
			r, err := c.Lookup(t.Context(), 1, opts...)
			require.NoError(t, err)
			return r.Value
		}
	}
	for name, read := range map[string]func(*testing.T, *cache) string{
		"single": lookup(), "checked": lookup(tiered.Checked),
		"batch": func(t *testing.T, c *cache) string {
			found, err := c.GetMany(t.Context(), []int{2, 1})
			require.NoError(t, err)
			return found[1]
		},
		"in a transaction": func(t *testing.T, c *cache) (v string) {
			require.NoError(t, tiered.Transact(t.Context(), func(ctx context.Context) (err error) {
				v, err = c.Get(ctx, 1)
				return err
			}))
			return v
		},
	} {
		t.Run(name, func(t *testing.T) { test(t, func(c *cache) string { return read(t, c) }) })
	}
}

func TestAddedTagVoidsAnEarlierDeploysValue(t *testing.T) {
	withEachRead(t, func(t *testing.T, read func(*cache) string) {
		s := newSite(t)
		require.NoError(t, s.node(t, taggedWith("brand")).Warm(t.Context(), []int{1, 2}))
		writer, reader := s.node(t, taggedWith("brand", "category")), s.node(t, taggedWith("brand", "category"))
		s.set(1, "new")
		require.NoError(t, writer.InvalidateTags(t.Context(), "category"))

		assert.False(t, inspect(t, reader, 1).Redis.Cached)
		_, err := reader.Lookup(t.Context(), 1, tiered.CachedOnly)
		require.ErrorIs(t, err, tiered.ErrNotCached)
		assert.Equal(t, "new", read(writer))
		assert.Equal(t, "new", read(reader))
	})
}

func TestAddedTagCostsNoLoadUntilItIsInvalidated(t *testing.T) {
	s := newSite(t)
	old := s.node(t, taggedWith("brand"))
	require.NoError(t, old.Clear(t.Context()))
	require.NoError(t, old.InvalidateTags(t.Context(), "brand", "other"))
	expect(t, old, 1, "one", tiered.SourceDatabase)
	writer, reader := s.node(t, taggedWith("category")), s.node(t, taggedWith("category"))
	assert.True(t, inspect(t, reader, 1).Redis.Cached)
	expect(t, writer, 1, "one", tiered.SourceRedis)
	expect(t, reader, 1, "one", tiered.SourceRedis)
	expect(t, reader, 1, "one", tiered.SourceLocal, tiered.Checked)

	s.set(1, "new")
	require.NoError(t, writer.InvalidateTags(t.Context(), "category"))
	expect(t, writer, 1, "new", tiered.SourceDatabase)
	awaitValue(t, reader, 1, "new")
}

func TestChecksAndSweepsUseAnAddedTag(t *testing.T) {
	s := newSite(t)
	expect(t, s.node(t, taggedWith("brand")), 1, "one", tiered.SourceDatabase)
	checker := s.node(t, taggedWith("category"))
	sweeper := s.node(t, taggedWith("category"), func(o *options) { o.Consistency.SweepInterval = 20 * time.Millisecond })
	expect(t, checker, 1, "one", tiered.SourceRedis)
	expect(t, sweeper, 1, "one", tiered.SourceRedis)

	// A write to the tag, of which no message tells.
	s.set(1, "new")
	_, err := s.client(t).TxPipelined(t.Context(), func(p redis.Pipeliner) error {
		p.HSet(t.Context(), "test:{3560}:partition", "seq", 2, "tagged", 2)
		p.Do(t.Context(), "zadd", "test:{3560}:tags", 2, "63617465676f7279")
		p.Del(t.Context(), "test:{3560}:head")
		return nil
	})
	require.NoError(t, err)
	require.Eventually(t, func() bool { return !inspect(t, sweeper, 1).Local.Cached }, patience, poll)
	expect(t, checker, 1, "new", tiered.SourceDatabase, tiered.Checked)
}

func TestOldNodeCannotStoreAnOldRowPastAnAddedTag(t *testing.T) {
	lagging := func(o *options) { o.Consistency.ReplicaLag = time.Minute }
	for name, race := range map[string]func(t *testing.T, s site, old *cache, invalidate func()){
		"in a load": func(t *testing.T, s site, old *cache, invalidate func()) {
			g := s.holdNext()
			loaded := getAsync(t.Context(), old, 1)
			<-g.reached
			invalidate()
			close(g.open)
			<-loaded
		},
		"in an Update": func(t *testing.T, _ site, old *cache, invalidate func()) {
			_, err := old.Update(t.Context(), 1, func(context.Context) (string, error) {
				invalidate()
				return "one", nil
			})
			require.NoError(t, err)
		},
		"from a replica": func(t *testing.T, _ site, old *cache, invalidate func()) {
			invalidate()
			expect(t, old, 1, "one", tiered.SourceDatabase)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			old, c := s.node(t, lagging, taggedWith("brand")), s.node(t, lagging, taggedWith("brand", "category"))
			s.redis.SetTime(time.Now().Add(2 * time.Minute)) // past the lag that follows a new epoch
			race(t, s, old, func() { require.NoError(t, c.InvalidateTags(t.Context(), "category")) })
			require.Greater(t, inspect(t, old, 1).Redis.TTL, 50*time.Minute)
			s.set(1, "new")
			expect(t, c, 1, "new", tiered.SourceDatabase)
		})
	}
}

func TestDeploysWithDifferentTagsSettleOnOneValue(t *testing.T) {
	s := newSite(t)
	old := s.node(t, taggedWith("brand"))
	require.NoError(t, old.InvalidateTags(t.Context(), "brand", "category"))
	expect(t, old, 1, "one", tiered.SourceDatabase)
	expect(t, s.node(t, taggedWith("category")), 1, "one", tiered.SourceDatabase)
	expect(t, s.node(t, taggedWith("brand")), 1, "one", tiered.SourceRedis)
	expect(t, s.node(t, taggedWith("category")), 1, "one", tiered.SourceRedis)
}

func TestValueWithTooManyTagsForThisDeployIsLoaded(t *testing.T) {
	s := newSite(t)
	expect(t, s.node(t, taggedWith("brand")), 1, "one", tiered.SourceDatabase)
	expect(t, s.node(t, taggedWith(make([]string, 257)...)), 1, "one", tiered.SourceDatabase)
}

// A partial value has fields that do not come back from Redis.
type partial struct {
	Name  string
	Shelf string         `json:"-"`
	Keep  *time.Duration `json:"-"`
	Until time.Time      `json:"-"`
}

func TestFunctionsThatVaryOrReadDroppedFieldsStillGetRedisHits(t *testing.T) {
	type values = tiered.ValueOptions[int, partial]
	var calls atomic.Int64
	for name, v := range map[string]values{
		"Tags reads a dropped field": {Tags: func(_ int, p partial) []string { return []string{"shelf:" + p.Shelf} }},
		"Tags panics without it":     {Tags: func(_ int, p partial) []string { return []string{p.Keep.String()} }},
		"Tags is random":             {Tags: func(int, partial) []string { return []string{rand.Text()} }},
		"TTL reads a dropped field":  {TTL: func(_ int, p partial) time.Duration { return time.Until(p.Until) }},
		"TTL panics without it":      {TTL: func(_ int, p partial) time.Duration { return *p.Keep }},
		"TTL varies": {TTL: func(int, partial) time.Duration {
			return []time.Duration{time.Minute, 3 * time.Hour, time.Minute, time.Minute, time.Minute}[calls.Add(1)%5]
		}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			source := func() tiered.Source {
				r, err := open(t, tiered.Options[int, partial]{
					Redis: s.client(t), MaxStaleness: time.Minute, Values: v,
					Load: func(context.Context, int) (partial, error) {
						return partial{"kettle", "top", new(3 * time.Hour), time.Now().Add(3 * time.Hour)}, nil
					},
				}).Lookup(t.Context(), 1)
				require.NoError(t, err)
				return r.Source
			}
			require.Equal(t, tiered.SourceDatabase, source())
			require.NoError(t, s.node(t, taggedWith()).InvalidateTags(t.Context(), "unrelated"))
			s.redis.FastForward(2 * time.Hour / 3)
			assert.Equal(t, tiered.SourceRedis, source())
		})
	}
}
