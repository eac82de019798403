package remote

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/versioning"
)

func TestMarkOnANameWithBracesOutlastsTheChangeToRawKeys(t *testing.T) {
	onBothServers(t, func(f fixture) {
		s, key := f.node(), Key{Name: "{a}"}
		require.NoError(f, s.Begin(NewMark(versioning.Write{Op: versioning.OpUpdate, Name: key.Name})).Err)
		require.NoError(f, f.client.HIncrBy(f.Context(), prefix+"partition", "seq", 1).Err())
		lease := s.Fetch([]Query{{Key: key}}, TakeLease)[0].Lease
		assert.LessOrEqual(f, s.Fill([]Fill{{Key: key, Lease: lease, Sealed: f.sealed(), TTL: time.Hour}})[0].TTL, s.cfg.Bound/2)
	})
}

func TestNameWithBracesIsEscapedUntilAnUnstampedScriptIsSeen(t *testing.T) {
	onBothServers(t, func(f fixture) {
		s, key := f.node(), Key{Name: "{a}%"}
		stores := func(versionKey string) {
			f.Helper()
			a := s.Fetch([]Query{{Key: key}}, TakeLease)[0]
			require.Equal(f, Leased, a.Status)
			require.NotZero(f, s.Fill([]Fill{{Key: key, Lease: a.Lease, Sealed: f.sealed(), TTL: time.Hour}})[0].Version)
			require.Equal(f, Found, s.Fetch([]Query{{Key: key}}, 0)[0].Status)
			require.NoError(f, f.client.Get(f.Context(), prefix+versionKey).Err())
		}
		stores("version~%7Ba%7D%25")
		var declared arguments
		s.declare(&declared, key, false)
		assert.Contains(f, declared.keys, prefix+"version~%7Ba%7D%25")

		// This is all that an unstamped write to the raw key changes in the record.
		require.NoError(f, f.client.HIncrBy(f.Context(), prefix+"partition", "seq", 1).Err())
		stores("version:{a}%")

		f.write(s, versioning.OpClear, "")
		assert.Equal(f, "raw", f.client.HGet(f.Context(), prefix+"partition", "braces").Val())
		f.set("partition", "unstamped", "1")
		f.write(s, versioning.OpClear, "")
		stores("version~%7Ba%7D%25")
		assert.Equal(f, "escaped", f.client.HGet(f.Context(), prefix+"partition", "braces").Val())
	})
}
