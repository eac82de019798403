package offheap

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/local/internal/mapped"
)

// The hashes here are chosen so that keys share them in threes, and the highest wrap around the index.
func TestAShardNeverGivesAnythingButTheLastValue(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			opts := Options{MaxBytes: minBytes}
			if seed == 0 && mapped.Supported {
				opts.Dir = t.TempDir()
			}
			c, err := New(opts)
			require.NoError(t, err)
			defer c.Close()
			s, rng, model := &c.shards[0], rand.New(rand.NewPCG(seed, 1)), map[string][]byte{}
			noise := make([]byte, 2*c.layout.maxEntry())
			for i := range noise {
				noise[i] = byte(rng.Uint32())
			}
			var got []byte
			for _, phase := range rng.Perm(12) {
				longest := []int{1, 40, 600, 5000, c.layout.maxEntry() - 5, 40}[phase%6]
				keys := min(8*minBytes/(longest+160), 20_000)
				for range 4*keys + 2000 {
					n := rng.IntN(keys)
					key, hash := strconv.Itoa(n), ^(uint32(n/3) * 0x9e3779b1)
					switch op := rng.IntN(10); {
					case op < 5:
						size := rng.IntN(longest + 1)
						if rng.IntN(500) == 0 {
							size = c.layout.maxEntry() - len(key)
						}
						model[key] = noise[rng.IntN(len(noise)/2):][:size]
						require.NoError(t, s.set(&item{hash: hash, key: key, value: model[key], deadline: int64(op%2) << 62}))
					case op == 5:
						s.delete(hash, key)
						delete(model, key)
					}
					var ok bool
					got, ok = s.get(got[:0], hash, key, true)
					if want, written := model[key]; ok && (!written || !bytes.Equal(got, want)) {
						t.Fatalf("key %s has a wrong value of %d bytes", key, len(got))
					}
				}
				require.NoError(t, s.check())
				require.NotZero(t, s.index.count)
				if phase == 7 {
					s.clear()
					clear(model)
				}
			}
			assert.Greater(t, s.hits, s.misses/2)
		})
	}
}

func TestEveryLayoutKeepsItsPromises(t *testing.T) {
	for budget, largest := int64(minBytes), 16_000; budget <= maxBytes; budget, largest = 4*budget, min(2*largest, 1_000_000) {
		for _, budget := range []int64{budget, min(budget+12345, maxBytes), min(4*budget-1, maxBytes)} {
			l := layoutFor(int(budget))
			assert.GreaterOrEqual(t, l.maxEntry(), largest, budget)
			assert.LessOrEqual(t, int64(l.shards)*int64(l.logBytes()), budget+budget/10, budget)
			assert.Greater(t, l.logBytes(), l.shardBytes+l.shardBytes/20, budget)
			assert.Equal(t, l.logBytes(), slotFor(1, l.logBytes()).offset(), budget)
		}
	}
}
