package tiered_test

import (
	"context"
	"fmt"
	"iter"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// txRows is the context key of the rows that a transaction sees in place of the committed ones.
type txRows struct{}

func seeing(ctx context.Context, rows map[int]string) context.Context {
	return context.WithValue(ctx, txRows{}, rows)
}

// transactional gives a cache loaders that take their transaction from the context.
func (db *database) transactional(o *options) {
	o.Load = func(ctx context.Context, id int) (string, error) {
		rows, _ := ctx.Value(txRows{}).(map[int]string)
		if v, ok := rows[id]; ok {
			return v, nil
		}
		return db.load(ctx, id)
	}
}

func transact(t *testing.T, fn func(ctx context.Context)) {
	t.Helper()
	require.NoError(t, tiered.Transact(t.Context(), func(ctx context.Context) error {
		fn(ctx)
		return nil
	}))
}

// everyRead is each way to read row 1. Those that give no value return "".
var everyRead = map[string]func(context.Context, *cache) (string, error){
	"Get":  func(ctx context.Context, c *cache) (string, error) { return c.Get(ctx, 1) },
	"Warm": func(ctx context.Context, c *cache) (string, error) { return "", c.Warm(ctx, []int{1}) },
	"Checked": func(ctx context.Context, c *cache) (string, error) {
		r, err := c.Lookup(ctx, 1, tiered.Checked)
		return r.Value, err
	},
	"GetMany": func(ctx context.Context, c *cache) (string, error) {
		found, err := c.GetMany(ctx, []int{2, 1, 1})
		return found[1], err
	},
	"a large GetMany": func(ctx context.Context, c *cache) (string, error) {
		ids := make([]int, 100)
		for i := range ids {
			ids[i] = i
		}
		found, err := c.GetMany(ctx, ids)
		return found[1], err
	},
}

func requireRead(ctx context.Context, t *testing.T, c *cache, how, want string) {
	t.Helper()
	v, err := everyRead[how](ctx, c)
	require.NoError(t, err, how)
	if how != "Warm" {
		require.Equal(t, want, v, how)
	}
}

func requireLongLived(t *testing.T, c *cache, id int) {
	t.Helper()
	_, err := c.Get(t.Context(), id)
	require.NoError(t, err)
	require.Greater(t, inspect(t, c, id).Redis.TTL, 50*time.Minute)
}

func TestReadInATransactionFillsNeitherTier(t *testing.T) {
	bothWays(t, func(t *testing.T, db *database, open func(...func(*options)) *cache) {
		c := open(db.transactional)
		reads := func(ctx context.Context) error {
			for how := range everyRead {
				requireRead(seeing(ctx, map[int]string{1: "uncommitted"}), t, c, how, "uncommitted")
				require.Equal(t, tiered.Inspection[int, string]{Key: 1}, inspect(t, c, 1), how)
			}
			return nil
		}
		var ended context.Context
		transact(t, func(ctx context.Context) { ended, _ = ctx, reads(ctx) })
		require.NoError(t, reads(ended))
		require.NoError(t, c.Delete(t.Context(), 9, reads))
		requireValue(t, c, 1, "one")
	})
}

func TestReadInATransactionSharesNoLoad(t *testing.T) {
	bothWays(t, func(t *testing.T, db *database, open func(...func(*options)) *cache) {
		c := open(db.transactional)
		transact(t, func(ctx context.Context) {
			for _, order := range [][2]context.Context{{ctx, t.Context()}, {t.Context(), ctx}} {
				require.NoError(t, c.Invalidate(t.Context(), 1))
				g, loads := db.holdNext(), db.loads.Load()
				held := getAsync(order[0], c, 1)
				<-g.reached
				requireRead(order[1], t, c, "Get", "one")
				close(g.open)
				<-held
				require.Equal(t, loads+2, db.loads.Load())
			}
		})
	})
}

func TestTransactionReadsItsOwnWritesAndTakesHitsForTheRest(t *testing.T) {
	for name, write := range everyWrite {
		t.Run(name, func(t *testing.T) {
			bothWays(t, func(t *testing.T, db *database, open func(...func(*options)) *cache) {
				c := open(db.transactional, byParity)
				require.ErrorIs(t, tiered.Transact(t.Context(), func(ctx context.Context) error {
					ctx = seeing(ctx, map[int]string{1: "uno"})
					require.NoError(t, write(ctx, c))
					requireValue(t, c, 1, "one") // others go on caching the committed row
					requireValue(t, c, 2, "two")
					for how := range everyRead {
						requireRead(ctx, t, c, how, "uno")
					}
					r, err := c.Lookup(ctx, 2)
					require.NoError(t, err)
					require.Equal(t, name == "Clear", r.Source == tiered.SourceDatabase)
					return errDatabase
				}), errDatabase)
				requireValue(t, c, 1, "one")
				requireValue(t, open(byParity), 1, "one")
			})
		})
	}
}

func TestWriteInATransactionIsMarkedUntilTheOutermostEnds(t *testing.T) {
	for name, write := range everyWrite {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			tweak := func(o *options) { o.Remote.Partitions, o.Consistency.UpdateTimeout = 3, time.Hour }
			a, b := s.node(t, byParity, tweak), s.node(t, byParity, tweak)
			transact(t, func(ctx context.Context) {
				require.NoError(t, tiered.Transact(ctx, func(ctx context.Context) error { return write(ctx, a) }))
				requireShortLived(t, b, 1)
				s.set(1, "committed")
			})
			requireValue(t, a, 1, "committed")
			requireLongLived(t, a, 1)
			awaitValue(t, b, 1, "committed")
		})
	}
}

func TestMarkOutlastsTheEndOfAnotherTransaction(t *testing.T) {
	for name, write := range everyWrite {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			c := s.node(t, byParity, func(o *options) { o.Consistency.UpdateTimeout = time.Hour })
			transact(t, func(ctx context.Context) {
				require.NoError(t, write(ctx, c))
				transact(t, func(other context.Context) { require.NoError(t, write(other, c)) })
				requireShortLived(t, c, 1)
			})
			requireLongLived(t, c, 1)
		})
	}
}

func TestEndOfATransactionLeavesTheReplicaLag(t *testing.T) {
	for name, write := range everyWrite {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			c := s.node(t, byParity, func(o *options) { o.Consistency.ReplicaLag = 20 * time.Minute })
			s.redis.SetTime(time.Now().Add(time.Hour)) // the epoch is older than the lag
			transact(t, func(ctx context.Context) { require.NoError(t, write(ctx, c)) })
			requireShortLived(t, c, 1)
		})
	}
}

// everyFailure is each way in which a commit's outcome can be unknown after a write.
var everyFailure = map[string]func(ctx context.Context, write func(context.Context)){
	"an error": func(ctx context.Context, write func(context.Context)) {
		_ = tiered.Transact(ctx, func(ctx context.Context) error { write(ctx); return errDatabase })
	},
	"a panic": func(ctx context.Context, write func(context.Context)) {
		defer func() { _ = recover() }()
		_ = tiered.Transact(ctx, func(ctx context.Context) error { write(ctx); panic("boom") })
	},
	"a nested error": func(ctx context.Context, write func(context.Context)) {
		_ = tiered.Transact(ctx, func(ctx context.Context) error {
			_ = tiered.Transact(ctx, func(ctx context.Context) error { write(ctx); return errDatabase })
			return nil
		})
	},
}

func TestCommitAfterATransactionFailedIsSeenWithinTheBound(t *testing.T) {
	for failure, fail := range everyFailure {
		for name, write := range everyWrite {
			t.Run(failure+"/"+name+"/alone", func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					db := newDatabase()
					c := db.alone(t, byParity)
					fail(t.Context(), func(ctx context.Context) { require.NoError(t, write(ctx, c)) })
					time.Sleep(5 * time.Second)
					requireValue(t, c, 1, "one")
					db.set(1, "late")
					time.Sleep(time.Second / 2)
					requireValue(t, c, 1, "late")
					time.Sleep(6 * time.Second)
					requireValue(t, c, 1, "late")
					require.Greater(t, inspect(t, c, 1).Local.TTL, time.Minute)
				})
			})
			t.Run(failure+"/"+name+"/redis", func(t *testing.T) {
				s := newSite(t)
				c := s.node(t, byParity, func(o *options) { o.Consistency.UpdateTimeout = time.Hour })
				fail(t.Context(), func(ctx context.Context) { require.NoError(t, write(ctx, c)) })
				requireShortLived(t, c, 1)
			})
		}
	}
}

func TestMarkOfAFailedChangeIsPlacedOnceRedisIsBack(t *testing.T) {
	changes := map[string]func(ctx context.Context, c *cache, outage func()){
		"Update": func(ctx context.Context, c *cache, outage func()) {
			_ = c.Delete(ctx, 1, func(context.Context) error { outage(); return context.Canceled })
		},
		"more keys than are remembered": func(ctx context.Context, c *cache, outage func()) {
			everyFailure["an error"](ctx, func(ctx context.Context) { outage(); _ = c.Invalidate(ctx, 5, 6, 7, 1) })
		},
	}
	for name, write := range everyWrite {
		changes[name+" in a transaction"] = func(ctx context.Context, c *cache, outage func()) {
			everyFailure["an error"](ctx, func(ctx context.Context) { outage(); _ = write(ctx, c) })
		}
	}
	for name, change := range changes {
		for _, closes := range []bool{false, true} {
			t.Run(fmt.Sprint(name, "/closes=", closes), func(t *testing.T) {
				s := newSite(t)
				writer := s.node(t, byParity, func(o *options) { o.Consistency.UpdateTimeout, o.Remote.MaxDeferred = time.Hour, 2 })
				change(t.Context(), writer, func() {
					s.redis.Del("test:{3560}:writing:1") // as if the first write had been missed too
					s.redis.SetError("ERR down")
				})
				s.redis.SetError("")
				if closes {
					require.NoError(t, writer.Close())
				}
				require.Eventually(t, func() bool { return writer.Stats().DeferredNow == 0 }, patience, poll)
				requireShortLived(t, s.node(t, byParity), 1)
			})
		}
	}
}

func TestMarksAreRenewedWhileATransactionIsOpen(t *testing.T) {
	s := newSite(t)
	c := s.node(t, func(o *options) { o.Consistency.UpdateTimeout = time.Millisecond })
	transact(t, func(ctx context.Context) {
		require.NoError(t, c.Invalidate(ctx, 1))
		for range 2 {
			s.redis.FastForward(time.Minute)
			require.Eventually(t, func() bool { return s.redis.Exists("test:{3560}:writing:1") }, patience, poll)
		}
	})
}

func TestWriteInATransactionFailsForRedisOnlyIfItIsRequired(t *testing.T) {
	for name, write := range everyWrite {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			c := s.node(t, byParity, brisk)
			strict := s.node(t, byParity, func(o *options) { o.Consistency.RequireRedis = true })
			requireValue(t, c, 1, "one")
			s.redis.SetError("ERR down")
			transact(t, func(ctx context.Context) {
				require.ErrorIs(t, write(ctx, strict), tiered.ErrUnavailable)
				require.ErrorIs(t, write(ctx, strict), tiered.ErrUnavailable, "the second time too")
				require.NoError(t, write(ctx, c))
				s.set(1, "committed")
			})
			requireValue(t, c, 1, "committed")
			s.redis.SetError("")
			awaitHealth(t, c)
			requireValue(t, s.node(t, byParity), 1, "committed")
		})
	}
}

func TestWriteAfterItsTransactionEndedActsAtOnceAndStoresNothing(t *testing.T) {
	for name, write := range everyWrite {
		t.Run(name, func(t *testing.T) {
			bothWays(t, func(t *testing.T, db *database, open func(...func(*options)) *cache) {
				c := open(byParity)
				var ended context.Context
				transact(t, func(ctx context.Context) { ended = ctx })
				requireValue(t, c, 1, "one")
				db.set(1, "committed")
				require.NoError(t, write(ended, c))
				requireValue(t, c, 1, "committed")
			})
		})
	}
}

func TestNestedTransactionThatOutlivesTheOuterEndsByItself(t *testing.T) {
	bothWays(t, func(t *testing.T, db *database, open func(...func(*options)) *cache) {
		c := open()
		marked, commit, done := make(chan struct{}), make(chan struct{}), make(chan error)
		transact(t, func(ctx context.Context) {
			go func() {
				done <- c.Delete(ctx, 1, func(context.Context) error {
					close(marked)
					<-commit
					db.set(1, "committed")
					return nil
				})
			}()
			<-marked
		})
		requireValue(t, c, 1, "one")
		close(commit)
		require.NoError(t, <-done)
		requireValue(t, c, 1, "committed")
	})
}

func TestWritesInAnUpdatesFunctionTakeEffectAtItsEnd(t *testing.T) {
	bothWays(t, func(t *testing.T, db *database, open func(...func(*options)) *cache) {
		c := open()
		require.NoError(t, c.Delete(t.Context(), 1, func(ctx context.Context) error {
			require.NoError(t, c.Invalidate(ctx, 2))
			requireValue(t, c, 2, "two")
			db.set(2, "committed")
			return nil
		}))
		requireValue(t, c, 2, "committed")
	})
}

func TestTransactionLoadsOneKeyAtATimeWithTheCallersContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var running atomic.Int32
		c := newDatabase().alone(t, func(o *options) {
			o.Loader.BreakAfter = 1
			o.Load = func(ctx context.Context, _ int) (string, error) {
				defer running.Add(-1)
				assert.EqualValues(t, 1, running.Add(1))
				time.Sleep(time.Second)
				return "v", ctx.Err()
			}
		})
		transact(t, func(ctx context.Context) {
			ctx, cancel := context.WithTimeout(ctx, 2500*time.Millisecond)
			defer cancel()
			found, err := c.GetMany(ctx, []int{1, 2, 3, 4})
			require.ErrorIs(t, err, context.DeadlineExceeded)
			assert.Len(t, found, 2)
			assert.Zero(t, running.Load(), "the loader has let go of the transaction")
		})
		assert.False(t, c.Stats().BreakerOpen)
	})
}

func TestBackgroundWorkNeverLoadsThroughATransaction(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := newDatabase()
		c := db.alone(t, db.transactional, func(o *options) {
			o.LocalTTL, o.Loader.RefreshAhead, o.Consistency.AuditRate = 100*time.Second, true, 1
		})
		requireValue(t, c, 1, "one")
		time.Sleep(89 * time.Second)
		transact(t, func(ctx context.Context) {
			requireRead(seeing(ctx, map[int]string{1: "uncommitted"}), t, c, "Get", "one")
		})
		synctest.Wait()
		assert.Zero(t, c.Stats().Refreshes+c.Stats().Audits)
	})
}

func TestFilterIsNotBuiltFromATransactionsView(t *testing.T) {
	s := newSite(t)
	c := s.node(t, func(o *options) {
		o.Filter.ExpectedKeys = 100
		o.Filter.Keys = func(ctx context.Context) iter.Seq2[int, error] {
			assert.Nil(t, ctx.Value(txRows{}))
			return s.keys(ctx)
		}
	})
	transact(t, func(ctx context.Context) {
		require.NoError(t, c.RebuildFilter(seeing(ctx, nil)))
		require.NoError(t, c.Clear(ctx))
		require.Error(t, c.RebuildFilter(ctx), "the Clear may stand for rows that the listing cannot see yet")
	})
	require.NoError(t, c.RebuildFilter(t.Context()))
}

func TestUpdatesFunctionReadsItsOwnKeyFromTheDatabase(t *testing.T) {
	bothWays(t, func(t *testing.T, db *database, open func(...func(*options)) *cache) {
		c := open(db.transactional)
		_, err := c.Update(t.Context(), 1, func(ctx context.Context) (string, error) {
			requireValue(t, c, 1, "one")
			return c.Get(seeing(ctx, map[int]string{1: "uno"}), 1)
		})
		require.NoError(t, err)
		expect(t, c, 1, "uno", tiered.SourceLocal)
	})
}
