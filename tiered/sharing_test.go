package tiered_test

import (
	"context"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

func taggedMine(o *options) { o.Values.Tags = func(int, string) []string { return []string{"mine"} } }

func TestWriteToATagEndsOnlyTheSharingOfValuesThatHaveIt(t *testing.T) {
	uncached := func(o *options) { o.Values.TTL = func(int, string) time.Duration { return tiered.NoCache } }
	for name, test := range map[string]struct {
		tag   string
		tweak func(*options)
		want  string
		loads int
	}{
		"another tag":                  {"other", taggedMine, "one", 1},
		"its own tag":                  {"mine", taggedMine, "new", 2},
		"a value that is never cached": {"mine", uncached, "new", 2},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				db := newDatabase()
				c := db.alone(t, taggedMine, test.tweak)
				g := db.holdNext()
				first := getAsync(t.Context(), c, 1)
				<-g.reached
				db.set(1, "new")
				var later []<-chan answer
				for range 20 {
					require.NoError(t, c.InvalidateTags(t.Context(), test.tag))
					later = append(later, getAsync(t.Context(), c, 1))
					synctest.Wait()
				}
				second := db.holdNext()
				close(g.open)
				synctest.Wait()
				close(second.open)

				assert.Equal(t, answer{value: "one"}, <-first)
				for _, read := range later {
					assert.Equal(t, answer{value: test.want}, <-read)
				}
				assert.EqualValues(t, test.loads, db.loads.Load())
			})
		})
	}
}

func TestKeyThatIsWrittenAllTheTimeIsLoadedInTurnAndNeverStale(t *testing.T) {
	for loadTime, mostLoads := range map[time.Duration]int64{20 * time.Millisecond: 52, 3 * time.Second: 8} {
		synctest.Test(t, func(t *testing.T) {
			var version, loads atomic.Int64
			c := open(t, tiered.Options[int, int64]{Load: func(context.Context, int) (int64, error) {
				loads.Add(1)
				v := version.Load()
				time.Sleep(loadTime)
				return v, nil
			}})
			var readers sync.WaitGroup
			for range 1000 {
				written := version.Add(1)
				require.NoError(t, c.Invalidate(t.Context(), 1))
				readers.Go(func() {
					start := time.Now()
					v, err := c.Get(t.Context(), 1)
					assert.NoError(t, err)
					assert.GreaterOrEqual(t, v, written)
					assert.LessOrEqual(t, time.Since(start), 2*loadTime)
				})
				time.Sleep(time.Millisecond)
			}
			readers.Wait()
			assert.LessOrEqual(t, loads.Load(), mostLoads)
		})
	}
}

func noLeaseWait(o *options) { o.Remote.LeaseWait, o.Loader.Timeout = 0, time.Hour }

// holding returns a node whose load of key 1 holds the lease until the gate opens.
func (s site) holding(t *testing.T, tweaks ...func(*options)) (*cache, *gate) {
	c, g := s.node(t, append([]func(*options){noLeaseWait}, tweaks...)...), s.holdNext()
	getAsync(t.Context(), c, 1)
	<-g.reached
	return c, g
}

// awaitPolls waits until a node has asked Redis a few more times.
func awaitPolls(t *testing.T, c *cache) {
	t.Helper()
	want := c.Stats().RedisCalls + 6
	require.Eventually(t, func() bool { return c.Stats().RedisCalls >= want }, patience, poll)
}

const leaseOfOne = "test:{3560}:lease:1"

func TestLiveHolderIsWaitedForUnlessLeaseWaitIsSet(t *testing.T) {
	s := newSite(t)
	patient, hasty := s.node(t, noLeaseWait), s.node(t, func(o *options) { o.Remote.LeaseWait = 1500 * time.Millisecond })
	_, g := s.holding(t)
	waiting := getAsync(t.Context(), patient, 1)
	expect(t, hasty, 1, "one", tiered.SourceDatabase)
	close(g.open)
	assert.Equal(t, answer{value: "one"}, <-waiting)
	assert.EqualValues(t, 2, s.loads.Load())
}

func TestLiveHolderIsWaitedForNoLongerThanTheLoadersTimeout(t *testing.T) {
	s := newSite(t)
	c := s.node(t, noLeaseWait, func(o *options) { o.Loader.Timeout = 2 * time.Second })
	s.holding(t)
	expect(t, c, 1, "one", tiered.SourceDatabase)
}

func TestDeadHoldersLeaseIsTakenOver(t *testing.T) {
	s := newSite(t)
	client := s.client(t)
	s.holding(t, func(o *options) { o.Redis = client })
	require.NoError(t, client.Close())
	c := s.node(t, noLeaseWait)
	s.redis.FastForward(time.Second)
	require.True(t, s.redis.Exists(leaseOfOne))
	expect(t, c, 1, "one", tiered.SourceDatabase)
	expect(t, s.node(t), 1, "one", tiered.SourceRedis)
}

func TestReadStopsWaitingForLeasesThatWritesKeepEnding(t *testing.T) {
	s := newSite(t)
	c := s.node(t, func(o *options) { o.Remote.LeaseWait = time.Hour })
	s.holding(t)
	lease, err := s.redis.Get(leaseOfOne)
	require.NoError(t, err)
	waiting := getAsync(t.Context(), c, 1)
	for i := range 2 {
		awaitPolls(t, c)
		require.Empty(t, waiting)
		// As after a write, another load has the lease before the waiter asks again.
		require.NoError(t, s.redis.Set("test:{3560}:version:1", strconv.Itoa(i+2)))
		require.NoError(t, s.redis.Set(leaseOfOne, strconv.Itoa(i)+lease))
	}
	assert.Equal(t, answer{value: "one"}, <-waiting)
}

func TestLoadThatIsTooLateToBeStoredUnderAMarkIsNotWaitedFor(t *testing.T) {
	s := newSite(t)
	lagging := func(o *options) { o.MaxStaleness, o.Consistency.ReplicaLag = 2*time.Second, time.Hour }
	c := s.node(t, noLeaseWait, lagging)
	require.NoError(t, c.Invalidate(t.Context(), 1))
	s.holding(t, lagging)
	expect(t, c, 1, "one", tiered.SourceDatabase)
}

// Each node loads a batch of two keys, and one row needs a row of the other's batch.
func TestLoadersOnTwoNodesThatWaitForEachOtherBothFinish(t *testing.T) {
	s := newSite(t)
	var leased sync.WaitGroup
	leased.Add(2)
	var readers sync.WaitGroup
	var nodes [2]*cache
	for i := range nodes {
		nodes[i] = s.node(t, noLeaseWait, func(o *options) {
			o.LoadMany = func(ctx context.Context, _ []int) (map[int]string, error) {
				leased.Done()
				leased.Wait()
				v, err := nodes[i].Get(ctx, 2-i)
				return map[int]string{10 + i: v, 1 + i: "own"}, err
			}
		})
	}
	for i, c := range nodes {
		readers.Go(func() {
			rows, err := c.GetMany(t.Context(), []int{10 + i, 1 + i})
			assert.NoError(t, err)
			assert.Len(t, rows, 2)
		})
	}
	readers.Wait()
}
