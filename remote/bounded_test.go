package remote

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"

	"github.com/tiercache/tiercache/versioning"
)

// A tripCounter is a hook that counts commands and pipelines.
type tripCounter struct{ trips atomic.Int64 }

func (*tripCounter) DialHook(next redis.DialHook) redis.DialHook { return next }

func (c *tripCounter) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		c.trips.Add(1)
		return next(ctx, cmd)
	}
}

func (c *tripCounter) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		c.trips.Add(1)
		return next(ctx, cmds)
	}
}

func TestClientsHooksSeeEachCallOnce(t *testing.T) {
	f, hook := fixture{t, redis.NewClient(&redis.Options{Addr: miniredis.RunT(t).Addr()})}, new(tripCounter)
	defer f.client.Close()
	f.client.AddHook(hook)
	s := f.node()
	f.write(s, versioning.OpDelete, "k") // loads the script
	before := hook.trips.Load()
	f.write(s, versioning.OpDelete, "k")
	assert.Equal(t, before+1, hook.trips.Load())
}
