package follow_test

import (
	"context"
	"iter"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/follow"
	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

func (s site) stall(on bool) { s.db.with(func() { s.db.stalled = on }) }

func TestEveryKindOfReadKeepsTheBoundWhileTheLeaderIsBehind(t *testing.T) {
	s := newSite(t)
	local, _ := s.node(fromCommit)
	checked, _ := s.node(fromCommit)
	batch, _ := s.node(fromCommit)
	cold, _ := s.node(fromCommit)
	offHeap, _ := s.node(fromCommit, func(o *options) { o.MaxEntries, o.OffHeapBytes = 1, 1<<20 })
	plain, _ := s.node()
	for _, c := range []*cache{local, checked, batch, offHeap, plain} {
		cached(s, c, 1, "old")
		cached(s, c, 2, "old")
	}

	s.stall(true)
	s.db.set(1, "new")
	s.db.set(2, "new")
	time.Sleep(bound)
	assert.Equal(t, "new", s.get(local, 1))
	assert.Equal(t, "new", s.get(checked, 1, tiered.Checked))
	assert.Equal(t, "new", s.get(cold, 1), "a read of Redis")
	assert.Equal(t, "newnew", s.get(offHeap, 1)+s.get(offHeap, 2))
	many, err := batch.GetMany(t.Context(), []int{1, 2})
	require.NoError(t, err)
	assert.Equal(t, map[int]string{1: "new", 2: "new"}, many)

	cached(s, plain, 1, "old") // it did not ask for the watermark
	s.complains(plain, "behind")
	assert.Greater(t, plain.Stats().FollowLag, time.Second)

	s.stall(false)
	cached(s, local, 1, "new")
	cached(s, plain, 1, "new")
	s.healthy(local)
}

func TestFilterDoesNotHideANewRowWhileTheLeaderIsBehind(t *testing.T) {
	s := newSite(t)
	c, _ := s.node(fromCommit, func(o *options) {
		o.Filter.ExpectedKeys = 1000
		o.Filter.Keys = func(context.Context) iter.Seq2[int, error] {
			return func(yield func(int, error) bool) {
				for id := range 4 {
					if _, err := s.db.load(t.Context(), id); err == nil && !yield(id, nil) {
						return
					}
				}
			}
		}
	})
	absent := 100
	s.eventually(func() bool { absent++; s.get(c, absent); return c.Stats().FilterDenials > 0 }, "the filter is in use")
	s.stall(true)
	s.db.set(3, "new")
	time.Sleep(bound)
	assert.Equal(t, "new", s.get(c, 3))
	s.stall(false)
	cached(s, c, 3, "new")
}

func TestBuiltValueIsNoOlderThanItsPartsAllow(t *testing.T) {
	s := newSite(t)
	part := s.cache(fromCommit)
	page := s.cache(fromCommit, named("page"), func(o *options) {
		o.Load = func(ctx context.Context, _ int) (string, error) { return part.Get(ctx, 1) }
	})
	s.follow(follow.Tables{"items": {follow.Key(part, "id"), follow.Clear(page)}})
	cached(s, part, 1, "old")

	// Pages are built all through the time in which the part may still be served.
	s.stall(true)
	s.db.set(1, "new")
	pages := 0
	for committed := time.Now(); time.Since(committed) < bound; time.Sleep(10 * time.Millisecond) {
		pages++
		s.get(page, pages)
	}
	for id := pages; id > 0; id-- {
		assert.Equal(t, "new", s.get(page, id), "page %d of %d", id, pages)
	}
}

func TestCacheWithNoFollowerReadsFromTheDatabaseAndSaysWhy(t *testing.T) {
	s := newSite(t)
	cached(s, s.cache(), 1, "old")
	s.db.set(1, "new")
	c := s.cache(fromCommit)
	assert.Equal(t, "new", s.get(c, 1))
	s.complains(c, "no follower on this node has a rule for the cache")
	assert.Greater(t, c.Stats().FollowLag, time.Second)

	f := s.follow(follow.Tables{"items": {follow.Key(c, "id")}})
	cached(s, c, 1, "new")
	s.healthy(c)

	f.Close()
	s.db.set(1, "newer")
	time.Sleep(bound)
	assert.Equal(t, "newer", s.get(c, 1))
	s.complains(c, "closed on this node")
}

func TestCacheOfTwoDatabasesWaitsForBoth(t *testing.T) {
	s := newSite(t)
	c, _ := s.node(fromCommit)
	other := &database{values: map[int]string{}}
	f, err := follow.Start(t.Context(), follow.Options{Name: "other", Source: other, Tables: follow.Tables{"stock": {follow.Key(c, "id")}}})
	require.NoError(t, err)
	defer f.Close()
	cached(s, c, 1, "old")

	other.with(func() { other.stalled = true })
	other.commit(changeOf("stock", 1), 1, "")()
	s.db.with(func() { s.db.values[1] = "new" })
	time.Sleep(bound)
	assert.Equal(t, "new", s.get(c, 1))
}

func TestFromCommitNeedsRedis(t *testing.T) {
	_, err := tiered.New(options{Name: "item", Load: new(database).load, Consistency: tiered.ConsistencyOptions{FromCommit: true}})
	assert.ErrorContains(t, err, "Consistency.FromCommit needs Options.Redis")
}

func TestIndexAndListKeepTheBoundWhileTheLeaderIsBehind(t *testing.T) {
	s := newSite(t)
	s.db.types = map[string]dblog.Column{"value": {Type: dblog.Text}}
	c, same := s.cache(fromCommit), func(v string) string { return v }
	idsOf := func(ctx context.Context, value string) (ids []int, err error) {
		for id := range 4 {
			if v, _ := s.db.load(ctx, id); v == value {
				ids = append(ids, id)
			}
		}
		return ids, nil
	}
	list, err := tiered.NewList(c, tiered.ListOptions[string, int, string]{Name: "all", Of: same, Load: idsOf})
	require.NoError(t, err)
	index, err := tiered.NewIndex(c, tiered.IndexOptions[string, int, string]{
		Name: "first", Of: same, Load: func(ctx context.Context, value string) (int, error) {
			if ids, _ := idsOf(ctx, value); ids != nil {
				return ids[0], nil
			}
			return 0, tiered.ErrNotFound
		},
	})
	require.NoError(t, err)
	s.follow(follow.Tables{"items": {follow.Key(c, "id"), follow.Key(list, "value"), follow.Key(index, "value")}})
	read := func() (rows []string, first string) {
		rows, _ = list.Get(t.Context(), "new")
		first, _ = index.Get(t.Context(), "new")
		return rows, first
	}
	settle := func() {
		s.healthy(c)
		for committed := time.Now(); time.Since(committed) < 2*bound; time.Sleep(bound / 10) {
			read()
		}
	}
	settle()

	s.stall(true)
	s.db.commit(entry{table: "items", images: []row{{"id": "3", "value": "new"}}}, 3, "new")()
	time.Sleep(bound)
	for _, stalled := range []bool{true, false} {
		if s.stall(stalled); !stalled {
			settle()
		}
		rows, first := read()
		assert.Equal(t, []string{"new", "new"}, append(rows, first), "stalled: %v", stalled)
	}
}
