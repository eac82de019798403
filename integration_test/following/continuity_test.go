package following

import (
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered/follow"
)

const renameFirst = "UPDATE items SET name = 'new' WHERE id = 1"

// awaitWatermark returns once the checkpoint is past the last commit.
func (n node[K]) awaitWatermark() {
	n.site.eventually("the watermark to pass", func() bool { return time.Since(n.site.committed) > n.follower.Stats().Lag+time.Millisecond })
}

func (n node[K]) close() {
	n.follower.Close()
	_ = n.Close()
}

func changesWhileNobodyFollowedAreCaughtUpOn(s *site) {
	s.node().close()
	s.exec(renameFirst)
	n := nodeFor(s, itemName, nil, "items", "id")
	n.caches(1, "new")
	assert.Zero(s.t, n.follower.Stats().Clears, "it goes on from the checkpoint")
}

func (s *site) addItems(n int) {
	s.exec("INSERT INTO items SELECT n + 10, 1, 'old' FROM " + fmt.Sprintf(s.series, n))
}

// interruptLeader stops a leader as soon as it is seen to read a transaction that changes every item.
func interruptLeader(s *site, stop func(*leader)) (node[int64], *leader) {
	const items = 6000
	s.addItems(items)
	l := s.startLeader(orders{})
	n := s.node()
	n.caches(items, "old")
	s.exec("UPDATE items SET name = 'new'")
	for deadline := time.Now().Add(patience); l.status().Rows == 0 && l.status().Leading && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
	}
	stop(l)
	s.t.Logf("stopped at %+v", l.status().Stats)
	n.caches(1, "new")
	n.caches(items, "new")
	return n, l
}

func leaderKilledInATransactionIsReplaced(s *site) {
	n, _ := interruptLeader(s, func(l *leader) { l.kill() })
	assert.NotZero(s.t, n.follower.Stats().Takeovers)
}

// On waking, the old leader goes on for a moment beside the new one.
func leaderFrozenInATransactionIsReplacedAndHarmless(s *site) {
	n, l := interruptLeader(s, (*leader).freeze)
	s.exec("UPDATE items SET name = 'newer' WHERE id = 1")
	n.caches(1, "newer")
	l.thaw()
	for i := range 5 {
		name := fmt.Sprint("name", i)
		s.exec("UPDATE items SET name = '" + name + "' WHERE id = 1")
		n.caches(1, name)
	}
}

func changesWhileRedisIsDownAreNotLost(s *site) {
	n := s.node()
	s.redis.Do("SAVE")
	s.redis.Kill()
	s.exec(renameFirst)
	s.eventually("the leader to give up", func() bool { return !n.follower.Stats().Leading })
	n.close() // and with it goes the deferred invalidation
	s.redis.Restart()
	nodeFor(s, itemName, nil, "items", "id").caches(1, "new")
}

func changesAfterAFlushAreNotLost(s *site) {
	first, second := s.node(), s.node()
	s.redis.Do("FLUSHALL")
	s.exec(renameFirst)
	first.caches(1, "new")
	second.caches(1, "new")
}

// loseInvalidation takes a Redis back to before a change, once no node is left that knows of it.
func loseInvalidation(s *site, server *testserver.Server, start func() node[int64]) {
	n := start()
	n.caches(1, "old")
	server.Do("SAVE")
	s.exec(renameFirst)
	n.caches(1, "new")
	n.awaitWatermark()
	n.close()
	server.Restart()
	start().caches(1, "new")
}

func changesThatRedisRollsBackAreNotLost(s *site) {
	loseInvalidation(s, s.redis, func() node[int64] { return nodeFor(s, itemName, nil, "items", "id") })
}

// The second Redis stands for one shard of a cluster.
func invalidationLostApartFromItsCheckpointIsNoticed(s *site) {
	shard := testserver.Start(s.t)
	loseInvalidation(s, shard, func() node[int64] {
		first, items := open(s, optionsOf(s.db, s.newClient(), "first", itemName)), open(s, optionsOf(s.db, shard.Client(), "item", itemName))
		return node[int64]{items, s.follow(follow.Tables{"items": {follow.Key(first, "id"), follow.Key(items, "id")}}), s}
	})
}

func aclNeedsOnlyTheFollowersKeys(s *site) {
	s.redis.Do("ACL", "SETUSER", "app", "on", ">secret", "~item:*", "&cache-update:item:*", "+@string", "+@hash", "+@sortedset", "+@bitmap",
		"+del", "+pexpire", "+pttl", "+eval", "+evalsha", "+time", "+info", "+ping", "+publish", "+psubscribe", "+punsubscribe")
	client := redis.NewClient(&redis.Options{Addr: s.redis.Addr, Username: "app", Password: "secret"})
	s.t.Cleanup(func() { _ = client.Close() })
	items := open(s, optionsOf(s.db, client, "item", itemName))
	tables, pattern := follow.Tables{"items": {follow.Key(items, "id")}}, "~cache-follow:{"+s.Name+"}:*"
	s.eventually("Start to be refused", func() bool {
		f, err := follow.Start(s.t.Context(), s.followOptions(tables))
		if err == nil { // Redis was too slow to say no
			f.Close()
			return false
		}
		require.ErrorContains(s.t, err, pattern)
		return true
	})

	s.redis.Do("ACL", "SETUSER", "app", pattern)
	n := node[int64]{items, s.follow(tables), s}
	n.caches(1, "old")
	s.exec(renameFirst)
	n.caches(1, "new")
}

func lostLogClears(s *site) {
	s.node().close()
	s.exec(renameFirst)
	s.loseLog(s)
	n := nodeFor(s, itemName, nil, "items", "id")
	n.caches(1, "new")
	assert.NotZero(s.t, n.follower.Stats().Clears)
}

func databaseRestartLosesNothing(s *site) {
	l := s.startLeader(orders{})
	n := s.node()
	l.freeze() // so that the change is not read before the crash
	s.exec(renameFirst)
	s.server.Restart()
	l.thaw()
	n.caches(1, "new")
	s.exec("UPDATE items SET name = 'newer' WHERE id = 1")
	n.caches(1, "newer")
}

func hugeUpdateTakesBoundedMemory(s *site) {
	items := 60_000
	if *long {
		items = 1_000_000
	}
	s.addItems(items)
	l := s.startLeader(orders{})
	n := s.node()
	before := *l.status()
	s.exec("UPDATE items SET name = 'new'")
	n.caches(1, "new")
	took := time.Since(s.committed)
	s.eventually("the Clear to be counted", func() bool { return l.status().Clears > before.Clears || n.follower.Stats().Clears > 0 })
	after := l.status()
	s.t.Logf("%d rows, cached again %v after the commit; the leader's live heap rose from %d to %d KiB at most",
		items, took.Round(time.Millisecond), before.PeakHeap>>10, after.PeakHeap>>10)
	assert.Less(s.t, after.PeakHeap-before.PeakHeap, uint64(32<<20))
}
