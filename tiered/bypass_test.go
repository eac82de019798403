package tiered_test

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// slowValues delays the round trips that read values, while it is on.
type slowValues struct{ on atomic.Bool }

func (*slowValues) DialHook(next redis.DialHook) redis.DialHook          { return next }
func (*slowValues) ProcessHook(next redis.ProcessHook) redis.ProcessHook { return next }

func (h *slowValues) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		if h.on.Load() && cmds[0].Name() == "pttl" {
			<-ctx.Done()
		}
		return next(ctx, cmds)
	}
}

func TestReadsThatKeepFailingWhileHeartbeatsPassAreReportedOnce(t *testing.T) {
	s := newSite(t)
	var j journal
	var slow slowValues
	c := s.node(t, j.attach, func(o *options) {
		o.Redis.AddHook(&slow)
		o.MaxStaleness, o.Remote.ReadBudget, o.Remote.WriteBudget = 4*time.Second, 200*time.Millisecond, patience
	})
	slow.on.Store(true)
	id := 0
	require.Eventually(t, func() bool {
		id++
		_, _ = c.Get(t.Context(), id)
		return slices.ContainsFunc(c.Health().Problems, func(p string) bool { return strings.HasPrefix(p, "reads: ") })
	}, patience, 20*time.Millisecond)

	slow.on.Store(false)
	require.Eventually(t, func() bool { return j.logged("reads reach Redis again") == 1 }, patience, poll)
	assert.Equal(t, 1, j.logged("Redis is up, but reads keep going to the database"))
	awaitHealth(t, c)
}
