package integration

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/integration_test/internal/peer"
	"github.com/tiercache/tiercache/tiered"
)

// During a rolling deploy, nodes of the last release share Redis with today's.
// Each part gets a server and a pair of nodes of its own.
func TestReleasedNodeWorksBesideTodays(t *testing.T) {
	t.Parallel()
	releasedNode := buildReleasedNode(t)
	for name, part := range map[string]func(*testing.T, *pair){
		"values carry over with no load":                  valuesCarryOver,
		"writes cross by message":                         writesCrossByMessage,
		"writes cross within the bound without a message": writesCrossWithoutMessages,
	} {
		t.Run(name, func(t *testing.T) { part(t, startPair(t, releasedNode)) })
	}
}

// rareHeartbeats is a MaxStaleness under which no heartbeat comes in the time
// that a test waits, so that only a message can tell a node of a write.
const rareHeartbeats = 10 * patience

var peerWrites = []peer.Op{peer.Update, peer.Delete, peer.Set, peer.Invalidate, peer.InvalidateTags, peer.Clear}

func valuesCarryOver(t *testing.T, p *pair) {
	const rows = 8 // enough to fall in several partitions
	text := strings.Repeat("kettle ", 200)
	for name, c := range map[string]struct {
		spec    peer.Spec
		missing bool
	}{
		"plain":        {},
		"not found":    {missing: true},
		"tagged":       {spec: peer.Spec{Tagged: true}},
		"compressed":   {spec: peer.Spec{CompressAbove: 100}},
		"string keys":  {spec: peer.Spec{Keys: peer.StringKeys}},
		"key function": {spec: peer.Spec{Keys: peer.StructKeys}},
		"partitions":   {spec: peer.Spec{Partitions: 4}},
	} {
		c.spec.MaxStaleness = rareHeartbeats
		p.bothWays(t, name, c.spec, func(t *testing.T, from, to side) {
			for id := range rows {
				want := ""
				if !c.missing {
					want = text
					require.NoError(t, from.Database.Write(id, text))
				}
				from.cache(id)

				got := to.do(peer.Lookup, id)
				require.Equal(t, tiered.SourceRedis.String(), got.Source)
				require.Equal(t, want, got.Text)
				require.Equal(t, c.missing, got.NotFound)
				require.Zero(t, got.Loads)
			}
			if c.spec.CompressAbove > 0 {
				client := p.redis.Client()
				stored := client.Keys(context.Background(), "*"+from.Name+":*:value:*").Val()
				require.Len(t, stored, rows)
				require.Less(t, client.StrLen(context.Background(), stored[0]).Val(), int64(len(text)/2))
			}
		})
	}
}

// The two rows of a test of writes.
const writtenRow, otherRow = 1, 2

// crossWrite has one node write a row that the other took from Redis, and
// returns a check of whether the other now reads what was written.
func crossWrite(t *testing.T, op peer.Op, from, to side) (arrived func() bool) {
	for _, id := range []int{writtenRow, otherRow} {
		require.NoError(t, from.Database.Write(id, "old"))
		from.cache(id)
		to.cache(id)
	}
	from.write(op, writtenRow, "new")
	return func() bool {
		got := to.do(peer.Lookup, writtenRow)
		if op == peer.Delete {
			return got.NotFound
		}
		return got.Text == "new"
	}
}

func writesCrossByMessage(t *testing.T, p *pair) {
	for name, keys := range map[string]peer.KeyType{"int keys": peer.IntKeys, "string keys": peer.StringKeys, "key function": peer.StructKeys} {
		for _, op := range peerWrites {
			spec := peer.Spec{Keys: keys, Tagged: true, MaxStaleness: rareHeartbeats}
			p.bothWays(t, name+"/"+string(op), spec, func(t *testing.T, from, to side) {
				eventually(t, "the write to arrive", crossWrite(t, op, from, to))
				if op == peer.Update || op == peer.Set {
					require.Zero(t, to.do(peer.Status, 0).Loads, "the writer left the value in Redis")
				}

				want := tiered.SourceLocal
				if op == peer.Clear {
					want = tiered.SourceDatabase
				}
				require.Equal(t, want.String(), to.do(peer.Lookup, otherRow).Source, "only a Clear reaches another row")
			})
		}
	}
}

func writesCrossWithoutMessages(t *testing.T, p *pair) {
	p.redis.Do("ACL", "SETUSER", "default", "-publish")
	for _, op := range peerWrites {
		p.bothWays(t, string(op), peer.Spec{Tagged: true, MaxStaleness: bound}, func(t *testing.T, from, to side) {
			arrived := crossWrite(t, op, from, to)
			time.Sleep(bound)
			require.True(t, arrived())
		})
	}
}
