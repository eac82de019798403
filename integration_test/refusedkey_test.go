package integration

import (
	"context"
	"errors"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/integration_test/internal/proxy"
	"github.com/tiercache/tiercache/tiered"
)

// refusedRow has an id that no other number in a command is likely to contain.
const refusedRow = 987_654_321_987

// refusals are the ways for a server to refuse every command that names refusedRow.
var refusals = map[string]func(*site) (allow func()){
	"ACL": func(s *site) func() {
		// Between them, these patterns match all keys but those that end in 21987.
		s.doEverywhere("ACL", "SETUSER", appUser, "resetkeys", "~*[^7]", "~*[^8]7", "~*[^9]87", "~*[^1]987", "~*[^2]1987")
		return func() { s.doEverywhere("ACL", "SETUSER", appUser, "allkeys") }
	},
	"wrong slot":    refuseWith("CROSSSLOT Keys in request don't hash to the same slot"),
	"service limit": refuseWith("ERR max key size exceeded"),
}

func refuseWith(reply string) func(*site) func() {
	return func(s *site) func() {
		rule := func(f proxy.Frame) proxy.Verdict {
			if f.FromServer || !f.Contains(strconv.Itoa(refusedRow)) {
				return proxy.Verdict{}
			}
			return proxy.Verdict{Replace: proxy.Command("eval", "return redis.error_reply(ARGV[1])", "0", reply)}
		}
		removeFirst, removeSecond := s.host(0).Add(rule), s.host(1).Add(rule)
		return func() { removeFirst(); removeSecond() }
	}
}

func TestKeyThatRedisAlwaysRefusesBlocksNoOtherAndStaysSafe(t *testing.T) {
	t.Parallel()
	ctx := context.Background()
	writes := map[string]func(n *node) error{
		"Invalidate": func(n *node) error { return n.Invalidate(ctx, n.db.commit(refusedRow).ID) },
		"in a batch": func(n *node) error { return n.Invalidate(ctx, 2, n.db.commit(refusedRow).ID, 3) },
		"Set":        func(n *node) error { return n.Set(ctx, refusedRow, n.db.commit(refusedRow)) },
		"Update": func(n *node) error {
			return errorOf(n.Update(ctx, refusedRow, func(context.Context) (row, error) { return n.db.commit(refusedRow), nil }))
		},
		"Transact": func(n *node) error {
			return tiered.Transact(ctx, func(ctx context.Context) error { return n.Invalidate(ctx, n.db.commit(refusedRow).ID) })
		},
		"failed Transact": func(n *node) error {
			err := tiered.Transact(ctx, func(ctx context.Context) error {
				return errors.Join(n.Invalidate(ctx, n.db.commit(refusedRow).ID), errDatabase)
			})
			require.ErrorIs(n.t, err, errDatabase)
			return nil
		},
	}
	for refusal, refuse := range refusals {
		for name, write := range writes {
			if refusal != "ACL" && name != "Invalidate" && !*long {
				continue
			}
			t.Run(refusal+"/"+name, func(t *testing.T) {
				t.Parallel()
				testRefusedKey(t, onSingle(t), refuse, write)
			})
		}
	}
	t.Run("cluster", func(t *testing.T) {
		t.Parallel()
		testRefusedKey(t, onCluster(t), refusals["ACL"], writes["in a batch"])
	})
}

func testRefusedKey(t *testing.T, s *site, refuse func(*site) func(), write func(*node) error) {
	db, nodes := s.start(2)
	cacheOn(nodes, 1, refusedRow)
	allow := refuse(s)

	err := write(nodes[0])
	other := nodes[0].updateOrDefer(1)
	nodes[0].told(err)
	requireWithinBound(nodes, refusedRow, 2)
	requireVersion(nodes, 1, other, 0)

	eventually(t, "reads of the refused key to leave the other keys their Redis", func() bool {
		awaitHealth(nodes[1])
		for range 10 {
			version, _ := nodes[1].lookup(refusedRow, tiered.Checked)
			require.Equal(t, 2, version)
		}
		return nodes[1].Stats().PartitionsDown == 0
	})
	requireRecovery(1, nodes...)

	allow() // the old value is still in Redis
	fresh := newNode(t, s.host(2), db, generousBudgets)
	awaitHealth(fresh)
	requireVersion(append(nodes, fresh), refusedRow, 2, 0)
}
