package shop

import (
	"context"
	"database/sql"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

// A heldQuery has begun, and returns its answer's error once that is sent.
type heldQuery struct {
	ids    []int64
	answer chan error
}

// heldMerger's database has the products with positive ids. Its load returns where the error will be.
func heldMerger(t *testing.T) (load func(id int64) <-chan error, queries <-chan heldQuery) {
	begun := make(chan heldQuery, 10)
	m := newMerger(func(_ context.Context, ids []int64) (map[int64]Product, error) {
		q, found := heldQuery{ids, make(chan error)}, map[int64]Product{}
		for _, id := range ids {
			if id > 0 {
				found[id] = Product{ID: id}
			}
		}
		begun <- q
		return found, <-q.answer
	})
	return func(id int64) <-chan error {
		result := make(chan error, 1)
		go func() {
			p, err := m.load(t.Context(), id)
			assert.True(t, err != nil || p.ID == id)
			result <- err
		}()
		synctest.Wait()
		return result
	}, begun
}

func TestLoadsThatArriveDuringAQueryShareTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		load, queries := heldMerger(t)
		start := time.Now()
		lone, again, other, missing := load(1), load(1), load(2), load(-3)

		first := <-queries
		assert.Equal(t, []int64{1}, first.ids)
		first.answer <- nil
		second := <-queries
		assert.Equal(t, []int64{1, 2, -3}, second.ids, "the first query may have missed a write to 1")
		second.answer <- nil

		assert.NoError(t, errors.Join(<-lone, <-again, <-other))
		assert.ErrorIs(t, <-missing, sql.ErrNoRows)
		assert.Zero(t, time.Since(start))
	})
}

func TestASlowQueryHoldsUpOthersOnlyBrieflyAndFailsOnlyItsOwn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		load, queries := heldMerger(t)
		start := time.Now()
		slow, a, b := load(1), load(2), load(-3)
		first, second := <-queries, <-queries
		assert.Equal(t, mergeWait, time.Since(start))

		second.answer <- assert.AnError
		assert.ErrorIs(t, <-a, assert.AnError)
		assert.ErrorIs(t, <-b, assert.AnError, "a failure must not pass for a missing row")
		first.answer <- nil
		assert.NoError(t, <-slow)
	})
}
