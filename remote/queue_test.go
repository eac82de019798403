package remote

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A slowClient fails each round trip after a delay, whatever its context says.
type slowClient struct {
	redis.UniversalClient
	delay           time.Duration
	trips, commands atomic.Int64
}

type slowPipeline struct {
	redis.Pipeliner
	client *slowClient
}

var errSlow = errors.New("slow")

func (c *slowClient) trip() error {
	c.trips.Add(1)
	time.Sleep(c.delay)
	return errSlow
}

func (c *slowClient) Process(context.Context, redis.Cmder) error {
	c.commands.Add(1)
	return c.trip()
}

func (c *slowClient) Pipeline() redis.Pipeliner { return slowPipeline{client: c} }

func (p slowPipeline) Process(context.Context, redis.Cmder) error {
	p.client.commands.Add(1)
	return nil
}

func (p slowPipeline) BatchProcess(_ context.Context, cmds ...redis.Cmder) error {
	p.client.commands.Add(int64(len(cmds)))
	return nil
}

func (p slowPipeline) Exec(context.Context) ([]redis.Cmder, error) { return nil, p.client.trip() }

func storeOn(t *testing.T, client redis.UniversalClient, budget time.Duration) *Store {
	link, err := NewLink(client)
	require.NoError(t, err)
	return NewStore(link, Config{
		Name: "test", Channel: "cache-update:test:", Schema: "s", Partitions: 1,
		ReadBudget: budget, WriteBudget: budget, Bound: time.Hour, LeaseLife: time.Hour, MarkLife: time.Hour,
		OnCall: func(string, time.Duration, error) {}, OnPublish: func(bool) {},
	})
}

func queuesInUse(s *Store) int {
	s.link.mu.Lock()
	defer s.link.mu.Unlock()
	return len(s.link.queues)
}

func TestConcurrentCallsShareRoundTripsAndALoneOneLeavesAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := &slowClient{delay: time.Millisecond}
		s := storeOn(t, client, time.Second)
		start := time.Now()
		s.Beat(make([]Beat, 1))
		assert.Equal(t, time.Millisecond, time.Since(start))

		var callers sync.WaitGroup
		for range 100 {
			callers.Go(func() {
				beats := make([]Beat, 1)
				s.Beat(beats)
				assert.ErrorIs(t, beats[0].Err, errSlow)
			})
		}
		callers.Wait()
		assert.EqualValues(t, 101, client.commands.Load())
		assert.LessOrEqual(t, client.trips.Load(), int64(activeSenders+2))
		assert.Zero(t, queuesInUse(s))
	})
}

func TestFrozenServerCostsOneBudgetAndFewGoroutines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := &slowClient{delay: time.Hour}
		s := storeOn(t, client, 100*time.Millisecond)
		s.parts[0].up.Store(true)
		for i := range 10 {
			start := time.Now()
			require.Equal(t, Failed, s.Fetch(make([]Query, 1), 0)[0].Status)
			if i < readFailureLimit {
				assert.Equal(t, 100*time.Millisecond, time.Since(start))
			} else {
				assert.Zero(t, time.Since(start))
			}
		}
		for range 100 {
			s.Beat(make([]Beat, 1))
		}
		assert.EqualValues(t, readFailureLimit+maxSenders, client.trips.Load())
		time.Sleep(time.Hour)
		assert.Zero(t, queuesInUse(s))
	})
}

func TestMergedReadsGetTheirOwnAnswersAndOneLease(t *testing.T) {
	onBothServers(t, func(f fixture) {
		s := f.node()
		f.fill(s, f.fetch(s, Leased).Lease)
		var callers sync.WaitGroup
		var leased atomic.Int64
		for range 50 {
			callers.Go(func() { assert.Equal(f, Found, s.Fetch([]Query{{Key: Key{Name: "k"}}}, TakeLease)[0].Status) })
			callers.Go(func() {
				if s.Fetch([]Query{{Key: Key{Name: "cold"}}}, TakeLease)[0].Status == Leased {
					leased.Add(1)
				}
			})
		}
		callers.Wait()
		assert.EqualValues(f, 1, leased.Load())
	})
}
