package integration

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
)

// Without INFO, nothing tells a script that the server has changed. Here Redis
// loses a write whose writer has exited, and a new node's writes reuse its number
// before the one node that heard of it is back.
func TestLostWriteIsNoticedWithoutINFOByANodeThatOnlyHeardIt(t *testing.T) {
	t.Parallel()
	for i, c := range []struct {
		name        string
		where       layout
		laterWrites int
	}{
		{"old snapshot/one later write", sites[0], 1},
		{"old snapshot/two later writes", sites[0], 2},
		{"old snapshot/more later writes than Redis remembers", sites[0], 25_000},
		{"sentinel failover", sites[1], 2},
		{"cluster failover", sites[2], 2},
	} {
		for _, p := range append([]testserver.Profile{plainRedis}, strictSample(i)...) {
			t.Run(p.String()+"/"+c.name, func(t *testing.T) {
				t.Parallel()
				var s *site
				if c.where.topology == single { // its ACL must outlast a restart
					s = siteOfServer(t, p.Start(t, append(appFlags, "-info")...))
				} else {
					s = c.where.startAs(t, p)
					s.doEverywhere("ACL", "SETUSER", appUser, "-info")
				}
				s.partitions = 1
				testLostWrite(t, s, c.laterWrites)
			})
		}
	}
}

func testLostWrite(t *testing.T, s *site, laterWrites int) {
	db, nodes := s.start(2)
	witness, writer := nodes[0], nodes[1]
	cacheOn(nodes, 1)
	rollBack := s.checkpoint()

	var want int
	eventually(t, "the witness to hear a write", func() bool {
		heard := witness.Stats().Messages
		want = everyWrite["Invalidate"](writer, 1)
		requireWithinBound(nodes, 1, want)
		return witness.Stats().Messages > heard
	})
	require.NoError(t, writer.Close())

	restore := witness.Cut()
	rollBack()
	young := newNode(t, s.host(2), db, generousBudgets)
	young.told(young.Invalidate(t.Context(), upTo(2 + laterWrites)[2:]...))
	restore()

	nodes = []*node{witness, young}
	awaitHealth(nodes...)
	requireWithinBound(nodes, 1, want)
	requireRecovery(1, nodes...)
	requireVersion(append(nodes, newNode(t, s.host(3), db)), 1, want, bound/2)
}

// checkpoint returns a function that takes Redis back to the present, when it
// holds row 1: by a restart, or by a failover to a replica that has heard no more.
func (s *site) checkpoint() (rollBack func()) {
	if s.single != nil {
		s.single.Do("SAVE")
		return s.single.Restart
	}
	primary, replica := s.shard(s.shardOfRow("1"))
	client := replica.Client()
	eventually(s.t, "the replica to have the row", func() bool { return len(client.Keys(s.t.Context(), "*:value:*").Val()) > 0 })
	detach(primary, replica)
	return func() {
		primary.Kill()
		s.awaitPromotion(replica)
	}
}
