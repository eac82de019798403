package tiered_test

import (
	"context"
	"fmt"
	"iter"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

func listedBy(keys func(context.Context) iter.Seq2[int, error]) func(*options) {
	return func(o *options) { o.Filter.Keys, o.Filter.ExpectedKeys = keys, 1000 }
}

func onlyKey1(context.Context) iter.Seq2[int, error] {
	return func(yield func(int, error) bool) { yield(1, nil) }
}

// neverListed stands for a scan of the table that has not ended yet.
func neverListed(ctx context.Context) iter.Seq2[int, error] {
	return func(func(int, error) bool) { <-ctx.Done() }
}

func built(t *testing.T, c *cache) *cache {
	t.Helper()
	require.Eventually(t, func() bool { return c.Stats().FilterBuilds > 0 }, patience, poll)
	return c
}

func requireDenied(t *testing.T, c *cache, id int) {
	t.Helper()
	before := c.Stats().FilterDenials
	requireError(t, c, id, tiered.ErrNotFound)
	require.Equal(t, before+1, c.Stats().FilterDenials)
}

func TestFilterOfAnotherFunctionDeniesNothing(t *testing.T) {
	withEachRead(t, func(t *testing.T, read func(*cache) string) {
		s := newSite(t)
		s.remove(1)
		built(t, s.node(t, listedBy(s.keys)))
		s.set(1, "one") // as a row that the old function leaves out
		assert.Equal(t, "one", read(s.node(t, listedBy(neverListed))))
	})
}

func TestDeploysWithDifferentKeysShareOneFilter(t *testing.T) {
	prefixed := namedBy(func(id int) string { return fmt.Sprint("eu:", id) })
	for name, c := range map[string]struct {
		oldKeys func(site) func(*options)
		tweak   func(*options)
	}{
		"more rows":    {func(site) func(*options) { return listedBy(onlyKey1) }, func(*options) {}},
		"another size": {func(site) func(*options) { return listedBy(onlyKey1) }, func(o *options) { o.Filter.ExpectedKeys = 50_000 }},
		"other names":  {func(s site) func(*options) { return listedBy(s.keys) }, prefixed},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			keys := listedBy(s.keys)
			split := func(o *options) { o.Remote.Partitions, o.MaxStaleness = 2, 4*time.Second }
			old := built(t, s.node(t, split, c.oldKeys(s)))
			first := built(t, s.node(t, split, keys, c.tweak))
			second := s.node(t, split, keys, c.tweak)
			requireValue(t, old, 1, "one")
			requireValue(t, first, 2, "two")
			requireValue(t, second, 3, "three")

			beats := second.Stats().Heartbeats
			require.Eventually(t, func() bool { return second.Stats().Heartbeats >= beats+4 }, patience, poll)
			for i, n := range []*cache{old, first, second} {
				requireDenied(t, n, 100+i)
				assert.Equal(t, []uint64{1, 1, 0}[i], n.Stats().FilterBuilds, "one scan for each deploy")
			}
		})
	}
}

func TestFilterSwitchedOffAndOnIsListedAgain(t *testing.T) {
	s := newSite(t)
	on := listedBy(s.keys)
	first := built(t, s.node(t, on))
	s.node(t) // a deploy without the filter, which need not report new rows
	require.NoError(t, first.Close())
	s.set(9, "nine")

	c := s.node(t, on)
	requireValue(t, c, 9, "nine")
	requireDenied(t, built(t, c), 100)
}

func TestListingLapsesWhenItsNodesHaveDied(t *testing.T) {
	s := newSite(t)
	on := listedBy(s.keys)
	built(t, s.node(t, on)) // its next heartbeat is minutes away, as if it had died
	for _, minutes := range []time.Duration{6, 12} {
		s.redis.SetTime(time.Now().Add(minutes * time.Minute))
		s.node(t)
	}
	require.True(t, s.redis.Exists("test:{3560}:filter"))
	s.set(9, "nine")
	requireValue(t, s.node(t, on), 9, "nine")
}

func TestFilterIsNotBelievedPastThisDeploysTTL(t *testing.T) {
	s := newSite(t)
	keys, short := listedBy(s.keys), func(o *options) { o.Filter.TTL = time.Minute }
	built(t, s.node(t, keys))
	s.set(8, "eight")
	c := s.node(t, keys, short)
	requireValue(t, c, 8, "eight")
	requireDenied(t, built(t, c), 100)

	s.set(9, "nine")
	s.redis.FastForward(time.Minute)
	require.True(t, s.redis.Exists("test:{3560}:filter"))
	requireValue(t, c, 9, "nine")
}

func TestFilterThatNamesNoListingIsBelievedOnlyWithoutKeyAndWithinTheTTL(t *testing.T) {
	for name, c := range map[string]struct {
		tweak    func(*options)
		believed bool
	}{
		"same options": {func(*options) {}, true},
		"Key":          {namedBy(strconv.Itoa), false},
		"shorter TTL":  {func(o *options) { o.Filter.TTL = time.Minute }, false},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.node(t)
			header := fmt.Sprintf("1 7 512 abcT%d", time.Now().Add(-2*time.Minute).UnixMicro())
			empty := fmt.Sprintf("%-48s%s", header, strings.Repeat("\x00", 512/8))
			require.NoError(t, s.client(t).Set(t.Context(), "test:{3560}:filter", empty, time.Hour).Err())
			_, err := s.node(t, listedBy(neverListed), c.tweak).Get(t.Context(), 1)
			assert.Equal(t, c.believed, err != nil, "%v", err)
		})
	}
}
