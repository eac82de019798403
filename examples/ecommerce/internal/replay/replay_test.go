package replay

import (
	"context"
	"io"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/shoptest"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/staleness"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/trace"
	"github.com/tiercache/tiercache/examples/ecommerce/shop"
	"github.com/tiercache/tiercache/tiered"
)

func TestReplayCatchesANodeThatNeverHearsOfWrites(t *testing.T) {
	s := shoptest.Start(t, fleet.Config{})
	// Node 0 gets a cache with no Redis. Its second load is slow, to let the
	// bound pass.
	options := shop.CacheOptions(s.Repo)
	options.Filter, options.Loader, options.LoadMany = tiered.FilterOptions[int64]{}, tiered.LoaderOptions[int64, shop.Product]{}, nil
	pause := sync.OnceFunc(func() { time.Sleep(staleness.Bound + 100*time.Millisecond) })
	options.Load = func(ctx context.Context, id int64) (shop.Product, error) {
		if id == 2 {
			pause()
		}
		return s.Repo.Product(ctx, id)
	}
	deaf, err := tiered.New(options)
	require.NoError(t, err)
	defer deaf.Close()
	broken := &fleet.Fleet{Repo: s.Repo, Nodes: []*fleet.Node{{Catalog: shop.Catalog{Repo: s.Repo, Cache: deaf}, Cache: deaf}, s.Nodes[1]}}

	// Even requests go to node 0. The sixth is a write, on node 1.
	requests := &trace.Trace{Requests: []int32{0, 0, 0, 0, 0, 0, 1, 0, 0}, Keys: 2}
	result, err := Run(t.Context(), broken, Config{Trace: requests, WriteShare: 0.17, Workers: 1, Progress: io.Discard})
	require.NoError(t, err)
	assert.EqualValues(t, 8, result.Reads.Count)
	assert.EqualValues(t, 1, result.Writes.Count)
	assert.EqualValues(t, 1, result.Staleness.PastBound)
	assert.Equal(t, []string{"1 reads were staler than 1s"}, result.Broken())
}
