package tiered_test

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// A journal records a cache's events and log.
type journal struct {
	mu     sync.Mutex
	events []tiered.Event
	log    strings.Builder
}

func (j *journal) Write(p []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.log.Write(p)
}

func (j *journal) attach(o *options) {
	o.Logger = slog.New(slog.NewTextHandler(j, nil))
	o.Observers = append(o.Observers, tiered.Observer{Event: func(e tiered.Event) {
		j.mu.Lock()
		defer j.mu.Unlock()
		j.events = append(j.events, e)
	}})
}

func (j *journal) of(kind tiered.EventKind) []tiered.Event {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(j.events), func(e tiered.Event) bool { return e.Kind != kind })
}

func (j *journal) logged(text string) int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return strings.Count(j.log.String(), text)
}

func TestOutageIsLoggedOnceEachWay(t *testing.T) {
	s := newSite(t)
	var j journal
	c := s.node(t, brisk, j.attach)
	s.redis.SetError("ERR down")
	for id := range 20 {
		require.ErrorIs(t, c.Invalidate(t.Context(), id), tiered.ErrDeferred)
	}
	s.redis.SetError("")
	awaitHealth(t, c)
	require.Eventually(t, func() bool { return j.logged("Redis is available again") == 1 }, patience, poll)
	assert.Equal(t, 1, j.logged("Redis is unavailable"))
	assert.Equal(t, 1, j.logged("writes are being deferred"))
	assert.Len(t, j.of(tiered.EventDeferred), 20)
	assert.EqualValues(t, 20, c.Stats().Replayed)
}

func TestSpansWrapTheWorkAndAPanickingObserverIsSurvived(t *testing.T) {
	type spanKey struct{}
	s := newSite(t)
	var j journal
	var ended []string
	c := s.node(t, j.attach, func(o *options) {
		o.Load = func(ctx context.Context, _ int) (string, error) { return ctx.Value(spanKey{}).(string), nil }
		o.Observers = append(o.Observers, tiered.Observer{
			Event: func(tiered.Event) { panic("boom") },
			Span: func(ctx context.Context, span tiered.Span) (context.Context, func(error)) {
				return context.WithValue(ctx, spanKey{}, span.Op), func(error) { ended = append(ended, span.Op) }
			},
		})
	})
	requireValue(t, c, 1, "load")
	assert.Equal(t, []string{"fetch", "load", "store"}, ended)
	assert.Len(t, j.of(tiered.EventLoad), 1)
	assert.Equal(t, 1, j.logged(`msg="an observer panicked"`))
}

func TestAuditReportsOnlyLastingDifferences(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := newDatabase()
		var j journal
		c := db.alone(t, j.attach, func(o *options) { o.Consistency.AuditRate = 1 })
		require.NoError(t, c.Warm(t.Context(), []int{1, 2, 3}))
		db.set(1, "never reported")
		db.remove(2)
		_, err := c.GetMany(t.Context(), []int{1, 2, 3})
		require.NoError(t, err)
		time.Sleep(time.Second / 2)
		require.NoError(t, c.Invalidate(t.Context(), 2))
		time.Sleep(5 * time.Second)

		assert.Equal(t, []tiered.Event{{Cache: "test", Kind: tiered.EventAuditMismatch, Key: "1"}}, j.of(tiered.EventAuditMismatch))
		assert.EqualValues(t, 3, c.Stats().Audits)
	})
}
