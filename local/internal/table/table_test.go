package table

import (
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/tiercache/tiercache/local/internal/entry"
)

type intEntry = entry.Entry[int, int]

func spread(key int) uint32 { return uint32(key) * 0x9e3779b1 }

func newTable(capacity int) *Table[int, int] {
	t := &Table[int, int]{View: &NewViews[int, int](1)[0]}
	t.Reserve(capacity)
	return t
}

func remove(t *Table[int, int], hash uint32, key int) {
	if e, at := t.Find(hash, key); e != nil {
		t.Remove(at)
	}
}

func TestTheTableBehavesLikeAMapEvenWithPoorHashes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		mask := rapid.SampledFrom([]uint32{0, 0xc0000001, 0xffffffff}).Draw(t, "mask")
		table := newTable(rapid.IntRange(0, 50).Draw(t, "capacity"))
		model := map[int]*intEntry{}
		for _, key := range rapid.SliceOfN(rapid.IntRange(-60, 60), 100, 300).Draw(t, "keys") {
			put := key > 0
			key = max(key, -key)
			hash := spread(key) & mask
			old, at := table.Find(hash, key)
			require.True(t, old == model[key])
			byFunc, _ := table.FindFunc(hash, func(e *intEntry) bool { return e.Key == key })
			require.True(t, old == byFunc)
			switch e := (&intEntry{Key: key, Hash: hash}); {
			case !put:
				remove(table, hash, key)
				delete(model, key)
			case old == nil:
				table.Insert(e)
				model[key] = e
			default:
				table.Replace(at, e)
				model[key] = e
			}
		}
		require.NoError(t, table.Check())
		require.Len(t, slices.Collect(table.All), len(model))
	})
}

func TestMoreCollisionsThanAGroupCanCountLoseNothing(t *testing.T) {
	table := newTable(0)
	for key := range 2 * passedMax {
		table.Insert(&intEntry{Key: key})
	}
	for key := range 2 * passedMax {
		require.Equal(t, 2*passedMax-key, table.Len())
		remove(table, 0, key)
		require.NoError(t, table.Check())
	}
	require.Less(t, len(*table.groups.Load()), 4, "an empty table should have shrunk")
}

func TestReadersFindLastingKeysWhileTheTableGrowsAndShrinks(t *testing.T) {
	const lasting = 8
	table := newTable(0)
	for key := range lasting {
		table.Insert(&intEntry{Key: key, Hash: spread(key)})
	}
	var done atomic.Bool
	var reader sync.WaitGroup
	reader.Go(func() {
		for key := 0; !done.Load(); key = (key + 1) % lasting {
			if e, _ := table.Find(spread(key), key); !assert.NotNil(t, e) {
				return
			}
		}
	})
	for range 50 {
		for key := lasting; key < 500; key++ {
			table.Insert(&intEntry{Key: key, Hash: spread(key)})
		}
		for key := lasting; key < 500; key++ {
			remove(table, spread(key), key)
		}
	}
	done.Store(true)
	reader.Wait()
}
