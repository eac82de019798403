package tiered_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
)

func TestWriteReachesARedisThatIsFull(t *testing.T) {
	t.Parallel()
	server, db := testserver.Start(t), newDatabase()
	for name, write := range everyWrite {
		node := func() *cache {
			return db.alone(t, byParity, func(o *options) { o.Name, o.Redis = name, server.Client() })
		}
		db.set(1, "one")
		writer := node()
		requireValue(t, writer, 1, "one")

		server.Do("CONFIG", "SET", "maxmemory", "1")
		require.Eventually(t, func() bool { return writer.Stats().PartitionsDown > 0 }, patience, poll)
		db.set(1, "uno")
		require.NoError(t, write(t.Context(), writer), name)
		require.NoError(t, writer.Close(), name)

		server.Do("CONFIG", "SET", "maxmemory", "0")
		requireValue(t, node(), 1, "uno")
	}
}
