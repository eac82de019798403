package transactions

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// stopRedis kills Redis so that it restarts with the values that it has now,
// and waits until the nodes have noticed.
func (s *site) stopRedis() {
	s.redis.Do("SAVE")
	s.redis.Kill()
	for _, n := range s.nodes {
		eventually(s.t, "a degraded node", func() bool { return n.Health().Degraded })
	}
}

func (s *site) restartRedis() {
	s.redis.Restart()
	s.awaitHealth()
}

// requireCommitOutlastsOutage checks a commit of writeEveryWay before and after Redis returns.
func (s *site) requireCommitOutlastsOutage(writer *node) {
	s.t.Helper()
	s.requireEveryWayWritten(s.t.Context(), writer)
	s.requireSettled(fullStock-1, invalidated, updated, set, tagged)
	s.restartRedis()
	s.requireSettled(fullStock-1, invalidated, updated, set, tagged)
	s.fill(everyWay...)
	require.Empty(s.t, s.wrongAnswers(everyWay...))
}

func transactionCommitsWithoutRedis(t *testing.T, s *site) {
	a, _ := s.start()
	s.fill(everyWay...)
	s.stopRedis()
	require.NoError(t, s.db.InTx(t.Context(), func(ctx context.Context) error {
		s.writeEveryWay(ctx, a)
		s.readMeanwhile(everyWay...)
		return nil
	}))
	s.requireCommitOutlastsOutage(a)
}

// Even with RequireRedis, a transaction that has committed returns no error.
func redisLostBeforeTheCommitIsToldLater(t *testing.T, s *site) {
	a, _ := s.start(requireRedis)
	s.fill(everyWay...)
	require.NoError(t, s.db.InTx(t.Context(), func(ctx context.Context) error {
		s.writeEveryWay(ctx, a)
		s.readMeanwhile(everyWay...)
		s.stopRedis()
		return nil
	}))
	s.requireCommitOutlastsOutage(a)
}

func requireRedis(o *options) { o.Consistency.RequireRedis = true }

func requireRedisRollsBackWithoutRedis(t *testing.T, s *site) {
	a, _ := s.start(requireRedis)
	s.fill(1)
	sell := func(report func(context.Context) error) error {
		return s.db.InTx(t.Context(), func(ctx context.Context) error {
			require.NoError(t, takeOne(ctx, s.db, 1))
			return report(ctx)
		})
	}
	invalidate := func(ctx context.Context) error { return a.Invalidate(ctx, 1) }

	s.stopRedis()
	for name, report := range map[string]func(context.Context) error{
		"Invalidate":     invalidate,
		"InvalidateTags": func(ctx context.Context) error { return a.InvalidateTags(ctx, "toys") },
		"Clear":          a.Clear,
		"Set":            func(ctx context.Context) error { return a.Set(ctx, 1, Product{1, "toys", fullStock - 1}) },
		"Update":         func(ctx context.Context) error { _, err := s.update(ctx, a, 1); return err },
	} {
		require.ErrorIs(t, sell(report), tiered.ErrUnavailable, name)
	}
	s.requireSettled(fullStock, 1)

	s.restartRedis()
	eventually(t, "a sale", func() bool { return sell(invalidate) == nil })
	s.requireSettled(fullStock-1, 1)
}

func redisBackMidTransactionGetsTheMarks(_ *testing.T, s *site) {
	ids := span(1, 4)
	s.start()
	s.fill(ids...)
	c := s.startChild(orders{Last: 4})
	s.stopRedis()
	c.goOnTo("written")
	s.restartRedis()
	s.readUntil("the marks to shorten the life of Redis's copies", ids, func(c tiered.Inspection[int64, Product]) bool {
		return c.Redis.Cached && c.Redis.TTL <= bound
	})
	c.requireKillIsHarmless(ids)
}
