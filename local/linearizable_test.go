package local

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/require"
)

// call is an operation on one key and what it saw. Values are positive, and 0 is absence.
type call struct {
	key    int
	saw    int // unobserved if the operation returns nothing
	writes int // unchanged if it wrote nothing
}

const unobserved, unchanged = -1, -1

// register is the model of one key. With evicts set the key may vanish at any time.
func register(evicts bool) porcupine.Model {
	return porcupine.Model{
		Init: func() any { return 0 },
		Step: func(state, input, _ any) (bool, any) {
			value, c := state.(int), input.(call)
			if evicts && c.saw == 0 {
				value = 0
			}
			legal := c.saw == unobserved || c.saw == value
			if c.writes != unchanged {
				value = c.writes
			}
			return legal, value
		},
	}
}

const historyKeys = 4

// perform does a random operation and returns it as calls.
func perform(c *Cache[int, int], r *rand.Rand, value int) []call {
	op := call{key: r.IntN(historyKeys), saw: unobserved, writes: unchanged}
	switch n := r.IntN(100); {
	case n < 35:
		op.saw, _ = c.Get(op.key)
	case n < 55:
		c.Set(op.key, value)
		op.writes = value
	case n < 65:
		c.Delete(op.key)
		op.writes = 0
	case n < 75:
		if actual, stored, _ := c.SetIfAbsent(op.key, value); stored {
			op.saw, op.writes = 0, value
		} else {
			op.saw = actual
		}
	case n < 85:
		op.writes, _, _ = c.Compute(op.key, func(old int, _ bool) (int, Action) {
			op.saw = old
			runtime.Gosched()
			return value, Store
		})
	case n < 98:
		// Other keys come and go, so that tables resize and entries are evicted.
		fill(c, historyKeys+value*8, historyKeys+value*8+8)
		return nil
	default:
		c.Clear()
		calls := make([]call, historyKeys)
		for key := range calls {
			calls[key] = call{key, unobserved, 0}
		}
		return calls
	}
	return []call{op}
}

func TestEachKeyIsLinearizable(t *testing.T) {
	const goroutines, steps, rounds = 4, 300, 15
	for name, opts := range map[string]Options[int, int]{
		"unbounded": {},
		"hooked":    {BeforeWrite: func(Write[int, int]) error { return nil }, ExpireAfterAccess: Forever / 2},
		"evicting":  {MaxEntries: 16},
		"timed":     {ExpireAfterWrite: time.Hour},
	} {
		t.Run(name, func(t *testing.T) {
			for round := range uint64(rounds) {
				c := newCache(t, opts)
				var clock atomic.Int64
				var histories [historyKeys][goroutines][]porcupine.Operation
				parallel(goroutines, func(g int) {
					r := rand.New(rand.NewPCG(round, uint64(g)))
					for step := range steps {
						began := clock.Add(1)
						calls := perform(c, r, 1+g*steps+step)
						ended := clock.Add(1)
						for _, op := range calls {
							histories[op.key][g] = append(histories[op.key][g],
								porcupine.Operation{ClientId: g, Input: op, Call: began, Return: ended})
						}
					}
				})
				for key := range histories {
					legal := porcupine.CheckOperations(register(opts.MaxEntries > 0), slices.Concat(histories[key][:]...))
					require.True(t, legal, "round %d, key %d", round, key)
				}
			}
		})
	}
}
