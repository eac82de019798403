package sketch

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTheDoorkeeperKnowsItsKeysUntilItIsReset(t *testing.T) {
	var d Doorkeeper
	d.Grow(1000)
	keys, mistaken := hashes(2000), 0
	for _, hash := range keys {
		if !d.Add(hash) {
			mistaken++
		}
	}
	require.Less(t, mistaken, 20)
	d.Grow(5000)
	for _, hash := range keys {
		require.True(t, d.Has(hash))
	}
	d.Reset()
	require.False(t, d.Has(keys[0]))
}
