package remote

import (
	"context"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
)

// around is a hook that wraps each pipeline.
type around func(cmds []redis.Cmder, send func() error) error

func (around) DialHook(next redis.DialHook) redis.DialHook          { return next }
func (around) ProcessHook(next redis.ProcessHook) redis.ProcessHook { return next }

func (h around) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		return h(cmds, func() error { return next(ctx, cmds) })
	}
}

// An emptyClient finds nothing, after a delay.
type emptyClient struct{ slowClient }

type emptyPipeline struct{ slowPipeline }

func (c *emptyClient) Pipeline() redis.Pipeliner {
	return emptyPipeline{slowPipeline{client: &c.slowClient}}
}

func (p emptyPipeline) Exec(context.Context) ([]redis.Cmder, error) {
	_ = p.client.trip()
	return nil, nil
}

func TestTimeInAQueueThatMovesIsLeftOutOfTheBudgetUpToALimit(t *testing.T) {
	const budget = 100 * time.Millisecond
	for callers, allSucceed := range map[int]bool{1000: true, 6000: false} {
		synctest.Test(t, func(t *testing.T) {
			s := storeOn(t, &emptyClient{slowClient{delay: 63 * time.Millisecond}}, budget)
			s.parts[0].up.Store(true)
			var readers sync.WaitGroup
			var failures atomic.Int64
			start := time.Now()
			for range callers {
				readers.Go(func() {
					answers := make([]Answer, 1)
					if s.plainRead(make([]Query, 1), 0, answers); answers[0].Err != nil {
						failures.Add(1)
					}
				})
			}
			readers.Wait()
			assert.Equal(t, allSucceed, failures.Load() == 0)
			assert.LessOrEqual(t, time.Since(start), (maxBudgetsInLine+1)*budget)
			time.Sleep(time.Second)
		})
	}
}

func TestHandshakeThatOutlastsTheBudgetIsCompletedAndKept(t *testing.T) {
	server := testserver.Start(t)
	fixture{t, server.Client()}.node()
	var handshakes atomic.Int64
	proceed := make(chan struct{})
	client := redis.NewClient(&redis.Options{Addr: server.Addr, OnConnect: func(ctx context.Context, conn *redis.Conn) error {
		select {
		case <-proceed:
		case <-ctx.Done():
			return ctx.Err()
		}
		handshakes.Add(1)
		return conn.Ping(ctx).Err()
	}})
	defer client.Close()
	s := storeOn(t, client, 20*time.Millisecond)
	s.parts[0].up.Store(true)

	require.Equal(t, Failed, s.Fetch(make([]Query, 1), 0)[0].Status)
	close(proceed)
	require.Eventually(t, func() bool { return queuesInUse(s) == 0 }, 30*time.Second, time.Millisecond)
	require.EqualValues(t, 1, handshakes.Load())

	s.cfg.ReadBudget = 30 * time.Second
	require.Equal(t, Missing, s.Fetch(make([]Query, 1), 0)[0].Status)
	require.EqualValues(t, 1, handshakes.Load())
}

func TestFullPoolIsNamedAsTheCause(t *testing.T) {
	options := &redis.Options{Addr: testserver.Start(t).Addr, PoolSize: 1}
	if own := reflect.ValueOf(options).Elem().FieldByName("PipelinePoolSize"); own.IsValid() {
		own.SetInt(-1) // newer versions would otherwise give pipelines a pool of their own
	}
	client := redis.NewClient(options)
	defer client.Close()
	taken := client.Conn()
	defer taken.Close()
	require.NoError(t, taken.Ping(t.Context()).Err())

	beats := make([]Beat, 1)
	storeOn(t, client, 20*time.Millisecond).Beat(beats)
	require.ErrorIs(t, beats[0].Err, ErrPoolFull)
}

func TestNoReplyIsLargerThanARoundTripAllows(t *testing.T) {
	const size, count = 300 << 10, 40
	f := fixture{t, testserver.Start(t).Client()}
	writer, queries := f.node(), make([]Query, count)
	for i := range queries {
		queries[i].Key = writer.Key(strconv.Itoa(i))
		sealed, _, err := NewFormat(Raw[string](), 0).Seal(queries[i].Name, Value[string]{Value: strings.Repeat("x", size)})
		require.NoError(t, err)
		lease := writer.Fetch(queries[i:i+1], TakeLease)[0].Lease
		require.NotZero(t, writer.Fill([]Fill{{Key: queries[i].Key, Lease: lease, Sealed: sealed, TTL: time.Hour}})[0].Version)
	}
	var received atomic.Int64
	f.client.AddHook(around(func(cmds []redis.Cmder, send func() error) error {
		err, bytes := send(), 0
		for _, cmd := range cmds {
			switch cmd := cmd.(type) {
			case *redis.StringCmd:
				bytes += len(cmd.Val())
			case *redis.StringSliceCmd:
				bytes += len(strings.Join(cmd.Val(), ""))
			}
		}
		received.Add(int64(bytes))
		assert.LessOrEqual(t, bytes, bytesPerRound+size)
		return err
	}))

	for _, mode := range []Mode{TakeLease, Strict} {
		for _, batch := range []int{1, 2, count} {
			s := f.node() // which knows nothing of the values' size
			var readers sync.WaitGroup
			for i := 0; i < count; i += batch {
				readers.Go(func() {
					for _, a := range s.Fetch(queries[i:i+batch], mode) {
						assert.Greater(t, len(a.Envelope), size)
					}
				})
			}
			readers.Wait()
		}
	}
	assert.Greater(t, received.Load(), int64(6*count*size))

	queries[0].Brief = true
	s := f.node()
	assert.Equal(t, Large, s.Fetch(queries[:1], TakeLease)[0].Status)
	assert.False(t, s.Prompt())
}
