package main

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

func TestAMistypedNameIsAnErrorAndCreatesNothing(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	warm(s, s.node("product", newTable("a")), "a")
	for _, args := range [][]string{{"invalidate", "prodcut", "a"}, {"clear", "prod*"}, {"get", "Product", "a"}, {"watch", "p"}, {"status", "products"}} {
		assert.Regexp(t, `no cache named .*; it has product`, s.fails(args...))
	}
	assert.ElementsMatch(t, s.keys("product:*"), s.keys("*"))
}

func TestAnInvalidatedKeyGetsPastTheBloomFilter(t *testing.T) {
	t.Parallel()
	s, db := onSingle(t), newTable("a")
	node := s.node("product", db, func(o *nodeOptions) {
		o.Filter, o.MaxStaleness = tiered.FilterOptions[string]{Keys: db.list, ExpectedKeys: 1000}, 10*time.Second
	})
	s.eventually("the filter", func() bool { return len(s.keys("*:filter")) == 1 })
	db.set("new", "b", "c")
	s.eventually("the filter to rule rows out", func() bool {
		_, err := node.Get(t.Context(), "b")
		return errors.Is(err, tiered.ErrNotFound)
	})
	s.ok("invalidate", "product", "b")
	s.requireRow(node, "new", "b")
	assert.Len(t, s.keys("*:filter"), 1, "the filter is kept")
	s.ok("clear", "product")
	s.requireRow(node, "new", "c")
}

func TestTheReplicaLagIsTakenFromTheValues(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	for i, args := range [][]string{{"invalidate", "a"}, {"invalidate", "-tag", "a"}, {"clear"}} {
		name, db := "product"+strconv.Itoa(i), newTable("a")
		node := s.node(name, db, func(o *nodeOptions) { o.Consistency.ReplicaLag = time.Hour })
		record := name + ":{3560}:partition"
		s.eventually("a record", func() bool { return len(s.keys(record)) == 1 })
		s.primaries[0].Do("HSET", record, "born", 1) // or every value would be kept briefly for an hour
		warm(s, node, "a")

		result := decode[written](t, s.ok(append([]string{args[0], name, "-json"}, args[1:]...)...))
		assert.Equal(t, time.Hour.Seconds(), result.ReplicaLag)
		_, err := node.Lookup(t.Context(), "a", tiered.Checked) // the database's replica still has the old row
		require.NoError(t, err)
		db.set("new", "a")
		s.requireRow(node, "new", "a")
	}
}

func TestALagThatRedisDoesNotShowIsAssumedAndTold(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	s.node("product", newTable())
	s.eventually("a heartbeat", func() bool { return len(s.keys("*:counts")) == 1 })
	_, note := s.run(exitOK, "invalidate", "product", "a", "-replica-lag", "0")
	assert.Empty(t, note)
	assert.Empty(t, s.keys("*:lagging"))
	_, note = s.run(exitOK, "invalidate", "product", "a")
	assert.Contains(t, note, "10s was assumed")
	assert.Len(t, s.keys("*:lagging"), 1)
}

func TestAWriteReachesThePartitionsOfEveryCount(t *testing.T) {
	t.Parallel()
	s, keys := onSingle(t), strings.Fields("a b c d e f")
	node := s.node("product", newTable(keys...), func(o *nodeOptions) { o.Remote.Partitions = 3 })
	warm(s, node, keys...)
	require.NoError(t, node.Close())
	s.primaries[0].Do("HSET", "product:{3560}:counts", 2, time.Now().Add(time.Hour).UnixMilli()) // as a deploy's first heartbeat would

	result := decode[written](t, s.ok(append([]string{"invalidate", "product", "-json"}, keys...)...))
	assert.Equal(t, []int{2, 3}, result.Partitions)
	for _, key := range keys {
		held := s.ok("get", "product", key)
		assert.Contains(t, held, ": void: the key was written since")
		assert.Regexp(t, `of 2: version \d+`, held)
	}
}

func TestClearTakesIndexesAndListsAndNoOtherCache(t *testing.T) {
	t.Parallel()
	s, db := onSingle(t), newTable("a")
	caches := map[string]cache{}
	for _, name := range []string{"product", "product.slug", "product.category", "products", "order.product.slug"} {
		caches[name] = s.node(name, db)
		warm(s, caches[name], "a")
	}
	assert.Equal(t, "product: cleared\n", s.ok("clear", "product", "-only"))
	assert.True(t, s.inRedis(caches["product.slug"], "a"))

	_, note := s.run(exitOK, "clear", "product")
	assert.Regexp(t, `every cache named product\.\*.*: product.category, product.slug`, note)
	for name, c := range caches {
		assert.Equal(t, name == "products" || name == "order.product.slug", s.inRedis(c, "a"), name)
	}

	s.primaries[0].Do("EVAL", "for i = 1, 5000 do redis.call('SET', 'other' .. i, '') end return 1", 0)
	stdout, complaint := s.run(exitError, "clear", "product", "-scan-limit", "1000")
	assert.Contains(t, stdout, "product: cleared")
	assert.Regexp(t, `product\.\* may NOT have been cleared.*-scan-limit`, complaint)
	assert.Empty(t, s.primaries[0].Info("cmdstat_keys"))
}

func TestAWriteThatRedisDoesNotTakeIsNamed(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	warm(s, s.node("product", newTable("a")), "a")
	s.primaries[0].Do("CONFIG", "SET", "min-replicas-to-write", 1)
	invalidating, clearing := s.start("invalidate", "product", "a", "b c", "-tag", "t"), s.start("clear", "product")
	stdout, complaint := s.await(invalidating, exitError)
	assert.Empty(t, stdout)
	assert.Regexp(t, `2 keys and 1 tag NOT invalidated \(tag t, a, "b c"\): .*NOREPLICAS`, complaint)
	stdout, complaint = s.await(clearing, exitError)
	assert.Empty(t, stdout)
	assert.Contains(t, complaint, "product: NOT cleared")
}

func TestARefusedKeyClearsItsPartitionAndSaysSo(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	node := s.node("product", newTable("a", "b"))
	warm(s, node, "a", "b")
	s.primaries[0].Do("ACL", "SETUSER", "operator", "on", "nopass", "+@all", "~product:*[^a]", "resetchannels")
	s.url = "redis://operator:any@" + s.primaries[0].Addr
	_, note := s.run(exitOK, "invalidate", "product", "a", "-replica-lag", "0")
	assert.Contains(t, note, "its whole partition was cleared instead")
	assert.Contains(t, note, "refused to publish")
	assert.False(t, s.inRedis(node, "a"))
}

func TestKeysComeFromFilesAndStandardInput(t *testing.T) {
	t.Parallel()
	s, keys := onSingle(t), []string{"a", "b,c", "d", "-5", "e\x00"}
	db := newTable(keys...)
	node := s.node("product", db)
	warm(s, node, keys...)
	db.set("new", keys...)

	path := filepath.Join(t.TempDir(), "keys.csv")
	require.NoError(t, os.WriteFile(path, []byte("\ufeffsep=;\r\nname;id\r\nKettle;a\r\nPan;\"b,c\"\r\n"), 0o600))
	assert.Regexp(t, `line 2: .* several columns.*nothing was invalidated`, s.fails("invalidate", "product", "d", "-file", path))
	assert.True(t, s.inRedis(node, "d"))
	s.ok("invalidate", "product", "-file", path, "-column", "ID")
	s.ok("invalidate", "product", "--", "-5")
	s.ok("invalidate", "product", "-quoted", `"e\x00"`)
	for i := range 3000 {
		s.stdin += strconv.Itoa(i) + "\n"
	}
	s.stdin += "d\r\n"
	assert.Equal(t, "product: invalidated 3001 keys\n", s.ok("invalidate", "product", "-"))
	s.requireRow(node, "new", keys...)
}
