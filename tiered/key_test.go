package tiered_test

import (
	"context"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// invalidatesAcrossNodes checks that a message finds its key again in another node's local tier.
func invalidatesAcrossNodes[K comparable](t *testing.T, name func(K) string, keys ...K) {
	s := newSite(t)
	node := func() *tiered.Cache[K, int64] {
		return open(t, tiered.Options[K, int64]{
			Redis: s.client(t), Key: name, MaxStaleness: time.Hour,
			Load: func(context.Context, K) (int64, error) { return s.loads.Add(1), nil },
		})
	}
	a, b := node(), node()
	for _, key := range keys {
		old, err := b.Get(t.Context(), key)
		require.NoError(t, err)
		require.Equal(t, s.loads.Load(), old, "key %v was mistaken for another", key)
		require.NoError(t, a.Invalidate(t.Context(), key))
		require.Eventually(t, func() bool {
			v, _ := b.Get(t.Context(), key)
			return v > old
		}, patience, poll, "key %v", key)
	}
}

func TestAnyKeyIsInvalidatedAcrossNodes(t *testing.T) {
	type pair struct{ shop, id int }
	t.Run("string", func(t *testing.T) {
		invalidatesAcrossNodes(t, nil, "", "a:b", "{x}", "*", "a b\r\n", "\x00\xff", strings.Repeat("k", tiered.MaxKeyBytes))
	})
	t.Run("int8", func(t *testing.T) { invalidatesAcrossNodes[int8](t, nil, -128, 0, 127) })
	t.Run("uint64", func(t *testing.T) { invalidatesAcrossNodes[uint64](t, nil, math.MaxUint64) })
	t.Run("stringer", func(t *testing.T) { invalidatesAcrossNodes(t, nil, time.Second, time.Minute) })
	t.Run("struct", func(t *testing.T) {
		invalidatesAcrossNodes(t, func(p pair) string { return fmt.Sprint(p.shop, "/", p.id) }, pair{1, 2}, pair{2, 1})
	})
}
