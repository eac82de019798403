package local

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// tangleKeys is the number of keys in a tangle. A key's values all end in its digit.
const tangleKeys = 7

// tangle is a cache whose callbacks call it back at random, as far as the
// manual allows. A callback for one key writes and loads only higher keys, so
// no two truly need each other. Loaders also write their own keys, and the
// listener uses any.
type tangle struct {
	t *testing.T
	c *Cache[int, int]

	mu     sync.Mutex
	rand   *rand.Rand
	budget int             // calls left for callbacks to make
	seen   map[string]bool // the pairs of callback and method that have run
}

type tangleMethod struct {
	name  string
	loads bool
	call  func(g *tangle, ctx context.Context, key int)
}

func tangleMethods() []tangleMethod {
	return []tangleMethod{
		{"Get", false, func(g *tangle, _ context.Context, key int) { g.c.Get(key) }},
		{"Set", false, func(g *tangle, _ context.Context, key int) { assert.NoError(g.t, g.c.TrySet(key, 10+key)) }},
		{"Delete", false, func(g *tangle, _ context.Context, key int) { assert.NoError(g.t, g.c.TryDelete(key)) }},
		{"Clear", false, func(g *tangle, _ context.Context, _ int) { g.c.Clear() }},
		{"SetMax", false, func(g *tangle, _ context.Context, key int) { assert.NoError(g.t, g.c.SetMax(int64(key+1))) }},
		{"Save", false, func(g *tangle, _ context.Context, _ int) {
			_, err := g.c.Save(io.Discard)
			assert.NoError(g.t, err)
		}},
		{"Compute", false, func(g *tangle, ctx context.Context, key int) {
			_, _, err := g.c.Compute(key, func(int, bool) (int, Action) {
				g.act(ctx, "Compute", key+1, key+1)
				return 20 + key, Action(g.draw(3))
			})
			assert.NoError(g.t, err)
		}},
		{"GetOrLoad", true, func(g *tangle, ctx context.Context, key int) {
			value, err := g.c.GetOrLoad(ctx, key)
			assert.Equal(g.t, Result[int]{Value: key}, Result[int]{value % 10, err})
		}},
		{"GetOrLoadAsync", true, func(g *tangle, ctx context.Context, key int) {
			r := <-g.c.GetOrLoadAsync(ctx, key)
			assert.Equal(g.t, Result[int]{Value: key}, Result[int]{r.Value % 10, r.Err})
		}},
		{"GetOrLoadMany", true, func(g *tangle, ctx context.Context, key int) {
			keys := []int{key, key + g.draw(tangleKeys-key), tangleKeys - 1}
			values, err := g.c.GetOrLoadMany(ctx, keys)
			assert.NoError(g.t, err)
			for _, key := range keys {
				assert.Contains(g.t, []int{10 + key, 20 + key, 30 + key}, values[key])
			}
		}},
	}
}

func (g *tangle) draw(n int) int {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.rand.IntN(n)
}

// act takes a while, and may call a method. The two bounds are the lowest keys that it may use.
func (g *tangle) act(ctx context.Context, who string, writeFrom, loadFrom int) {
	time.Sleep(time.Duration(g.draw(3)) * time.Millisecond)
	methods := tangleMethods()
	method, from := methods[g.draw(len(methods))], writeFrom
	if method.loads {
		from = loadFrom
	}
	g.mu.Lock()
	g.budget--
	skip := from >= tangleKeys || g.budget < 0
	if !skip {
		g.seen[who+" calls "+method.name] = true
	}
	g.mu.Unlock()
	if !skip {
		method.call(g, ctx, from+g.draw(tangleKeys-from))
	}
}

// options has the callbacks that the bits of features choose.
func (g *tangle) options(features int) Options[int, int] {
	above := func(who string, key int) { g.act(context.Background(), who, key+1, key+1) }
	lifetime := func(who string) func(int, int, time.Duration) time.Duration {
		return func(key, _ int, _ time.Duration) time.Duration { above(who, key); return 20 * time.Millisecond }
	}
	o := Options[int, int]{MaxEntries: 3, RefreshAfterWrite: 5 * time.Millisecond}
	if features&1 != 0 {
		o.LoadMany = func(ctx context.Context, keys []int) (map[int]int, error) {
			rows := map[int]int{}
			for _, key := range keys {
				g.act(ctx, "LoadMany", key, key+1)
				rows[key] = 30 + key
			}
			return rows, nil
		}
	}
	if features&2 != 0 || o.LoadMany == nil {
		o.Load = func(ctx context.Context, key int) (int, error) {
			g.act(ctx, "Load", key, key+1)
			return 30 + key, nil
		}
	}
	if features&4 != 0 {
		o.OnRemoval = func(int, int, Cause) { g.act(context.Background(), "OnRemoval", 0, 0) }
	}
	if features&8 != 0 {
		o.BeforeWrite = func(w Write[int, int]) error { above("BeforeWrite", w.Key); return nil }
	}
	if features&16 != 0 {
		o.MaxEntries, o.MaxWeight = 0, 3
		o.Weigher = func(key, _ int) int64 { above("Weigher", key); return 1 }
	}
	if features&32 != 0 {
		create := func(key, _ int) time.Duration { return lifetime("Create")(key, 0, 0) }
		o.Expiry = Expiry[int, int]{Create: create, Update: lifetime("Update"), Read: lifetime("Read")}
	}
	return o
}

// A wait in a circle shows as a load's timeout, or as a deadlock of the bubble.
func TestCallbacksThatUseTheCacheNeitherHangNorFail(t *testing.T) {
	const combinations, rounds, callers = 64, 8, 10
	seen := map[string]bool{}
	for seed := range combinations * rounds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				g := &tangle{t: t, rand: rand.New(rand.NewPCG(uint64(seed), 1)), budget: 150, seen: seen}
				opts := g.options(seed % combinations)
				opts.Policy = Policy(seed/combinations) % (FIFO + 1)
				c, err := New(opts)
				require.NoError(t, err)
				g.c = c
				parallel(5, func(int) {
					for range 10 {
						g.act(t.Context(), "a user", 0, 0)
					}
				})
				time.Sleep(2 * defaultLoadTimeout)
				require.Zero(t, c.Stats().LoadFailures)
				c.Close()
				synctest.Wait()
				c.opts.Weigher = nil // the check would call it under the upkeep's lock
				checkInvariants(t, c)
			})
		})
	}
	require.Len(t, seen, callers*len(tangleMethods()), "some pair never ran")
}

func TestAComputeHoldsUpNoLoadAndWinsOnlyIfItWrites(t *testing.T) {
	for action, want := range map[Action][]int{Keep: {1, 2}, Store: {7, 2}, Remove: {0, 2}} {
		synctest.Test(t, func(t *testing.T) {
			c := newCache(t, Options[int, int]{LoadMany: slowRows})
			loaded := make(chan map[int]int)
			go func() {
				values, _ := c.GetOrLoadMany(t.Context(), []int{1, 2})
				loaded <- values
			}()
			synctest.Wait()
			_, _, err := c.Compute(1, func(int, bool) (int, Action) {
				require.Equal(t, Result[int]{Value: 2}, <-c.GetOrLoadAsync(t.Context(), 2))
				require.Equal(t, map[int]int{1: 1, 2: 2}, <-loaded)
				requireAbsent(t, c, 1)
				return 7, action
			})
			require.NoError(t, err)
			one, _ := c.Peek(1)
			two, _ := c.Peek(2)
			require.Equal(t, want, []int{one, two})
			require.EqualValues(t, 1, c.Stats().LoadSuccesses)
		})
	}
}

func TestAClearDiscardsALoadThatEndedDuringACompute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, Options[int, int]{LoadMany: slowRows})
		_, _, err := c.Compute(1, func(int, bool) (int, Action) {
			require.Equal(t, Result[int]{Value: 1}, <-c.GetOrLoadAsync(t.Context(), 1))
			c.Clear()
			return 0, Keep
		})
		require.NoError(t, err)
		requireAbsent(t, c, 1)
	})
}

func TestChildrenMayLoadAParentThatComesLaterInTheirBatch(t *testing.T) {
	const parent = 2 * loadsAtOnce
	keys := keysUpTo(parent + 1)
	for _, bulk := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			var c *Cache[int, int]
			load := func(ctx context.Context, key int) (int, error) {
				if key == parent {
					return 7, nil
				}
				return c.GetOrLoad(ctx, parent)
			}
			opts := Options[int, int]{Load: load}
			if bulk {
				opts = Options[int, int]{LoadMany: func(ctx context.Context, keys []int) (rows map[int]int, err error) {
					rows = map[int]int{}
					for i := 0; i < len(keys) && err == nil; i++ {
						rows[keys[i]], err = load(ctx, keys[i])
					}
					return rows, err
				}}
			}
			c = newCache(t, opts)
			began := time.Now()
			values, err := c.GetOrLoadMany(t.Context(), keys)
			require.NoError(t, err)
			require.Len(t, values, len(keys))
			require.Equal(t, 7, values[0])
			require.Zero(t, time.Since(began))
		})
	}
}

func TestKeysThatTrulyNeedEachOtherFailAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c *Cache[int, int]
		c = newCache(t, Options[int, int]{LoadMany: func(ctx context.Context, keys []int) (map[int]int, error) {
			time.Sleep(time.Second)
			for i := range keys {
				keys[i] = (keys[i] + 1) % 3
			}
			return c.GetOrLoadMany(ctx, keys)
		}})
		parallel(2, func(g int) {
			_, err := c.GetOrLoadMany(t.Context(), [][]int{{0, 1}, {2}}[g])
			assert.ErrorIs(t, err, errOwnResult)
		})
	})
}

func TestALoadThatALoaderDoesNotWaitForMayNeedItsKey(t *testing.T) {
	for _, refresh := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			var c *Cache[int, int]
			c = newCache(t, Options[int, int]{RefreshAfterWrite: time.Minute, Load: func(ctx context.Context, key int) (int, error) {
				if key == 2 {
					return c.GetOrLoad(ctx, 1)
				}
				c.GetOrLoadAsync(ctx, 2)
				time.Sleep(time.Second)
				return 7, nil
			}})
			if refresh {
				c.Set(2, 0)
				time.Sleep(time.Minute)
			}
			require.Equal(t, Result[int]{Value: 7}, <-c.GetOrLoadAsync(t.Context(), 1))
			time.Sleep(2 * time.Second)
			requireValue(t, c, 2, 7)
		})
	}
}

func TestTheListenerMayWriteTheKeyOfAComputeThatCalledIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c *Cache[string, int]
		var log removals[string, int]
		c = newCache(t, Options[string, int]{OnRemoval: func(key string, value int, cause Cause) {
			if log.add(key, value, cause); key == "other" {
				_, _, _ = c.Compute("n", increment)
			}
		}})
		c.Set("other", 5)
		_, _, err := c.Compute("n", func(int, bool) (int, Action) {
			c.Delete("other")
			require.Equal(t, []removed[string, int]{{"other", 5, CauseExplicit}}, log.take())
			return 10, Store
		})
		require.NoError(t, err)
		synctest.Wait()
		requireValue(t, c, "n", 11)
	})
}

func TestTheTimeoutAndCloseEndALoadWhoseWeigherHangs(t *testing.T) {
	for _, want := range []error{context.DeadlineExceeded, ErrClosed} {
		synctest.Test(t, func(t *testing.T) {
			c := newCache(t, Options[int, int]{LoadMany: slowRows, MaxWeight: 1, Weigher: func(int, int) int64 {
				time.Sleep(time.Hour)
				return 1
			}})
			result := c.GetOrLoadAsync(t.Context(), 1)
			if time.Sleep(2 * time.Second); errors.Is(want, ErrClosed) {
				c.Close()
			}
			require.ErrorIs(t, (<-result).Err, want)
			time.Sleep(time.Hour)
			requireAbsent(t, c, 1)
		})
	}
}
