package tiered_test

import (
	"context"
	"iter"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// filtered returns a node once its filter is built. The next listing of keys
// ends by calling whatever is in the returned hook.
func (s site) filtered(t *testing.T, tweaks ...func(*options)) (*cache, *atomic.Pointer[func() error]) {
	var hook atomic.Pointer[func() error]
	c := s.node(t, append(tweaks, func(o *options) {
		o.Filter.ExpectedKeys = 1000
		o.Filter.Keys = func(ctx context.Context) iter.Seq2[int, error] {
			return func(yield func(int, error) bool) {
				s.keys(ctx)(yield)
				if after := hook.Swap(nil); after != nil {
					if err := (*after)(); err != nil {
						yield(0, err)
					}
				}
			}
		}
	})...)
	require.Eventually(t, func() bool { return c.Stats().FilterBuilds == 1 }, patience, poll)
	return c, &hook
}

func TestFilterKeepsMadeUpKeysFromTheDatabase(t *testing.T) {
	s := newSite(t)
	var ids []int
	for id := range 2000 {
		if ids = append(ids, id); id < 1000 {
			s.set(id, "v")
		}
	}
	c, _ := s.filtered(t, func(o *options) { o.Remote.Partitions = 2 })
	got, err := c.GetMany(t.Context(), ids)
	require.NoError(t, err)
	assert.Len(t, got, 1000)
	assert.Less(t, s.loads.Load(), int64(1025), "about one in a hundred may pass")
	assert.EqualValues(t, 2000, uint64(s.loads.Load())+c.Stats().FilterDenials)
}

func TestWriteFromANodeWithoutTheFilterAddsToIt(t *testing.T) {
	s := newSite(t)
	c, _ := s.filtered(t)
	requireError(t, c, 9, tiered.ErrNotFound)
	require.Zero(t, s.loads.Load())
	s.set(9, "nine")
	require.NoError(t, s.node(t).Invalidate(t.Context(), 9))
	awaitValue(t, c, 9, "nine")
}

func TestRowAddedDuringABuildIsInTheFilter(t *testing.T) {
	s := newSite(t)
	c, hook := s.filtered(t)
	insert := func() error {
		s.set(9, "nine")
		return c.Invalidate(t.Context(), 9)
	}
	hook.Store(&insert)
	require.NoError(t, c.RebuildFilter(t.Context()))
	requireValue(t, c, 9, "nine")
}

func TestRowWhoseWriterDiesAfterABuildIsInTheFilter(t *testing.T) {
	s := newSite(t)
	c, _ := s.filtered(t)
	require.NoError(t, s.node(t).Delete(t.Context(), 9, func(ctx context.Context) error {
		require.NoError(t, c.RebuildFilter(ctx))
		s.set(9, "nine")
		s.redis.Del("test:{3560}:writing:9") // the mark ends with no second write
		requireValue(t, c, 9, "nine")
		return nil
	}))
}

func TestFilterInDoubtLetsEverythingThrough(t *testing.T) {
	for name, doubt := range map[string]func(*testing.T, site, *cache, *atomic.Pointer[func() error]){
		"evicted, then written to": func(t *testing.T, s site, c *cache, _ *atomic.Pointer[func() error]) {
			require.True(t, s.redis.Del("test:{3560}:filter"))
			require.NoError(t, c.Invalidate(t.Context(), 1))
		},
		"cleared": func(t *testing.T, _ site, c *cache, _ *atomic.Pointer[func() error]) {
			require.NoError(t, c.Clear(t.Context()))
		},
		"half built": func(t *testing.T, s site, c *cache, hook *atomic.Pointer[func() error]) {
			s.redis.Del("test:{3560}:filter")
			fail := func() error { return errDatabase }
			hook.Store(&fail)
			require.ErrorIs(t, c.RebuildFilter(t.Context()), errDatabase)
		},
		"behind a deferred write": func(t *testing.T, s site, c *cache, _ *atomic.Pointer[func() error]) {
			s.redis.SetError("ERR down")
			require.ErrorIs(t, c.Invalidate(t.Context(), 9), tiered.ErrDeferred)
			s.redis.SetError("")
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			c, hook := s.filtered(t)
			doubt(t, s, c, hook)
			s.set(9, "nine")
			requireValue(t, c, 9, "nine")
		})
	}
}

func TestOutageVoidsTheFilter(t *testing.T) {
	s := newSite(t)
	s.filtered(t)
	s.redis.SetTime(time.Now().Add(time.Hour))
	s.node(t)
	assert.False(t, s.redis.Exists("test:{3560}:filter"), "a write deferred meanwhile may never be replayed")
}
