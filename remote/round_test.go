package remote

import (
	"context"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
)

// storeOwnNames stores n keys. Each one's value is its name, and the ith lives i+1 hours.
func (f fixture) storeOwnNames(s *Store, n int) []Query {
	queries := make([]Query, n)
	for i := range queries {
		key := s.Key(strconv.Itoa(i))
		queries[i].Key = key
		sealed, _, err := NewFormat(Raw[string](), 0).Seal(key.Name, Value[string]{Value: key.Name})
		require.NoError(f, err)
		lease := s.Fetch(queries[i:i+1], TakeLease)[0].Lease
		require.NotZero(f, s.Fill([]Fill{{Key: key, Lease: lease, Sealed: sealed, TTL: time.Duration(i+1) * time.Hour}})[0].Version)
	}
	return queries
}

// assertOwnName checks an answer for the ith key of storeOwnNames.
func (f fixture) assertOwnName(i int, a Answer) {
	v, err := NewFormat(Raw[string](), 0).Open(strconv.Itoa(i), a.Envelope)
	assert.NoError(f, err)
	assert.Equal(f, strconv.Itoa(i), v.Value)
	assert.InDelta(f, time.Duration(i+1)*time.Hour, a.TTL, float64(10*time.Minute))
}

func TestMergedPlainReadsGetTheirOwnValuesAndTTLs(t *testing.T) {
	onBothServers(t, func(f fixture) {
		s := f.node()
		var callers sync.WaitGroup
		for i, q := range f.storeOwnNames(s, 30) {
			callers.Go(func() {
				for range 10 {
					f.assertOwnName(i, s.Fetch([]Query{q}, 0)[0])
				}
			})
		}
		callers.Wait()
	})
}

func TestRoundOverSeveralServersAnswersEachItem(t *testing.T) {
	f := fixture{T: t}
	single := storeOn(t, testserver.StartCluster(t).Client(), 30*time.Second)
	cfg := single.cfg
	cfg.Partitions = 8
	s := NewStore(single.link, cfg)
	require.Greater(t, len(s.Servers()), 1)
	beats := make([]Beat, cfg.Partitions)
	for p := range beats {
		beats[p].Partition = p
	}
	s.Beat(beats)

	queries := f.storeOwnNames(s, 30)
	for i, a := range s.Fetch(queries, 0) {
		f.assertOwnName(i, a)
		f.assertOwnName(i, s.Fetch(queries[i:i+1], 0)[0])
	}
}

// A gatedClient sends a pipeline only when it is let through. It is not a
// *redis.Client, so its calls are made by senders.
type gatedClient struct {
	redis.UniversalClient
	arrived chan chan struct{} // each pipeline sends a channel, and waits for it to be closed
}

type gatedPipeline struct {
	redis.Pipeliner
	arrived chan chan struct{}
}

func (c gatedClient) Pipeline() redis.Pipeliner {
	return gatedPipeline{c.UniversalClient.Pipeline(), c.arrived}
}

func (p gatedPipeline) Exec(ctx context.Context) ([]redis.Cmder, error) {
	gate := make(chan struct{})
	p.arrived <- gate
	<-gate
	return p.Pipeliner.Exec(context.WithoutCancel(ctx))
}

func TestRoundThatASenderStillHasIsNotReused(t *testing.T) {
	f := fixture{t, testserver.Start(t).Client()}
	queries := f.storeOwnNames(f.node(), 2)
	client := gatedClient{f.client, make(chan chan struct{}, 1)}
	s := storeOn(t, client, 30*time.Second)
	f.beat(s)
	s.cfg.ReadBudget = 10 * time.Millisecond

	require.Equal(t, Failed, s.Fetch(queries[:1], 0)[0].Status)
	late := <-client.arrived

	s.cfg.ReadBudget = 30 * time.Second
	var sending sync.WaitGroup
	sending.Go(func() { close(<-client.arrived) })
	f.assertOwnName(1, s.Fetch(queries[1:], 0)[0])
	sending.Wait()

	// The late sender now writes its result, into a request that must still be its own.
	close(late)
	require.Eventually(t, func() bool { return queuesInUse(s) == 0 }, 30*time.Second, time.Millisecond)
	rd := newRound()
	assert.Zero(t, extend(&rd.requests).result, "a pooled round was written to")
}
