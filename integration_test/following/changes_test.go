package following

import (
	"fmt"
	"strings"
	"time"

	"github.com/stretchr/testify/assert"
)

func insertUpdateAndDeleteReachEveryNode(s *site) {
	first, second := s.node(), s.node()
	second.caches(4, absent)
	first.withoutClear(func() {
		s.exec("BEGIN", "UPDATE items SET name = 'undone' WHERE id = 3", "ROLLBACK",
			"BEGIN", "INSERT INTO items VALUES (4, 1, 'new')", "UPDATE items SET name = 'new' WHERE id = 1", "DELETE FROM items WHERE id = 2", "COMMIT")
		for _, n := range []node[int64]{first, second} {
			n.caches(1, "new")
			n.caches(2, absent)
			n.caches(3, "old")
			n.caches(4, "new")
		}
	})
	s.eventually("health", func() bool { return !first.Health().Degraded && !second.Health().Degraded })
}

func changedPrimaryKeyInvalidatesBoth(s *site) {
	n := s.node()
	n.caches(9, absent)
	n.withoutClear(func() {
		s.exec("UPDATE items SET id = 9 WHERE id = 1")
		n.caches(1, absent)
		n.caches(9, "old")
	})
}

const createParts = `CREATE TABLE parts (id BIGINT PRIMARY KEY, item_id BIGINT,
	FOREIGN KEY (item_id) REFERENCES items (id) ON DELETE CASCADE ON UPDATE CASCADE)`

func childRowInvalidatesItsOldAndNewParent(s *site) {
	s.exec(createParts, "INSERT INTO parts VALUES (10, 1)")
	s.useAnyColumn("parts")
	n := nodeFor(s, func(id int64) string { return fmt.Sprint("SELECT COUNT(*) FROM parts WHERE item_id = ", id) }, nil, "parts", "item_id")
	n.caches(1, "1")
	n.caches(2, "0")
	n.withoutClear(func() {
		s.exec("UPDATE parts SET item_id = 2")
		n.caches(1, "0")
		n.caches(2, "1")
	})
}

func cascadeInvalidatesTheChildren(s *site) {
	s.exec(createParts, "INSERT INTO parts VALUES (10, 1), (20, 2)")
	n := nodeFor(s, func(id int64) string { return fmt.Sprint("SELECT item_id FROM parts WHERE id = ", id) }, nil, "parts", "id")
	n.caches(10, "1")
	s.exec("DELETE FROM items WHERE id = 1")
	n.caches(10, absent)
	n.caches(20, "2")
	s.exec("UPDATE items SET id = 7 WHERE id = 2")
	n.caches(20, "7")
}

func truncateClears(s *site) {
	n := s.node()
	before := n.Stats().FollowClears
	s.exec("TRUNCATE TABLE items")
	n.caches(1, absent)
	s.eventually("the Clear to be counted", func() bool { return n.Stats().FollowClears > before })
}

func columnAddedOrMovedKeepsKeysRight(s *site) {
	n := s.node()
	for i, change := range [][]string{{"ALTER TABLE items ADD COLUMN price INT DEFAULT 5"}, s.moveColumn} {
		name := fmt.Sprint("new", i)
		s.exec(append(change, "UPDATE items SET name = '"+name+"', version = 2 WHERE id = 1")...)
		n.caches(1, name)

		// That may have been the work of a Clear. This cannot be, once the watermark has passed.
		n.awaitWatermark()
		n.caches(3, n.load(3))
		n.withoutClear(func() {
			s.exec("UPDATE items SET name = '" + name + "', version = 2 WHERE id = 3")
			n.caches(3, name)
		})
	}
}

func swappedTableClearsAndIsFollowedOn(s *site) {
	n := s.node()
	s.exec("CREATE TABLE new_items "+itemColumns, "INSERT INTO new_items VALUES (1, 1, 'swapped')")
	n.caches(1, "old")
	s.exec(s.swapTables...)
	n.caches(1, "swapped")
	s.exec("UPDATE items SET name = 'new'")
	n.caches(1, "new")
}

func sessionThatLogsLessClears(s *site) {
	s.useAnyColumn("items")
	n := nodeFor(s, func(version int) string { return fmt.Sprint("SELECT MAX(name) FROM items WHERE version = ", version) }, nil, "items", "version")
	n.caches(1, "old")
	for i, setting := range s.logLess {
		name := fmt.Sprint("new", i)
		s.exec(append(setting, "UPDATE items SET name = '"+name+"'")...)
		n.caches(1, name)
	}
}

func commitThatIsLoggedBeforeItIsVisibleIsWaitedFor(s *site) {
	n := s.node()
	before := n.follower.Stats().Transactions
	release := s.hold(s, "UPDATE items SET name = 'new' WHERE id = 1")
	s.eventually("the commit to be read", func() bool { return n.follower.Stats().Transactions > before })
	for range 20 { // after an early invalidation, one of these would cache the old row for good
		name, err := n.Get(s.t.Context(), 1)
		assert.Equal(s.t, "old", name, err)
		time.Sleep(bound / 40)
	}
	release()
	n.caches(1, "new")
}

// changesKey caches a key of a table of one row, and changes the row.
func changesKey[K comparable](s *site, columns, values string, key K, name func(K) string, where func(K) string, keyColumns ...string) {
	s.exec(s.prelude...)
	s.exec("CREATE TABLE keyed ("+columns+", name VARCHAR(40), PRIMARY KEY ("+strings.Join(keyColumns, ", ")+"))", "INSERT INTO keyed VALUES ("+values+", 'old')")
	n := nodeFor(s, func(k K) string { return "SELECT name FROM keyed WHERE " + where(k) }, name, "keyed", keyColumns...)
	n.caches(key, "old")
	n.withoutClear(func() {
		s.exec("UPDATE keyed SET name = 'new'")
		n.caches(key, "new")
	})
}

func largestUnsignedKey(s *site) {
	changesKey(s, "id "+s.unsigned, "18446744073709551615", ^uint64(0), nil, func(id uint64) string { return fmt.Sprint("id = ", id) }, "id")
}

func keyThatIgnoresCase(s *site) {
	changesKey(s, "slug "+s.caseless, "'Théière'", "THéIèRE", strings.ToLower, func(slug string) string { return "slug = '" + slug + "'" }, "slug")
}

var uuid = [16]byte{0: 0xfe, 6: 0x40, 8: 0x80, 14: 1}

func hexName(id [16]byte) string { return fmt.Sprintf("%x", id) }

func binaryUUIDThatEndsInZero(s *site) {
	changesKey(s, "id "+s.bytes, fmt.Sprintf(s.hex, uuid), uuid, hexName, func(id [16]byte) string { return "id = " + fmt.Sprintf(s.hex, id) }, "id")
}

func nativeUUID(s *site) {
	const text = "'fe000000-0000-4000-8000-000000000100'"
	changesKey(s, "id "+s.uuid, text, uuid, hexName, func([16]byte) string { return "id = " + text }, "id")
}

func compositeKey(s *site) {
	type key struct {
		Shop int16
		SKU  string
	}
	changesKey(s, "sku VARCHAR(20), shop SMALLINT", "'a-1', -7", key{-7, "a-1"}, func(k key) string { return fmt.Sprint(k.Shop, "/", k.SKU) },
		func(k key) string { return fmt.Sprintf("shop = %d AND sku = '%s'", k.Shop, k.SKU) }, "shop", "sku")
}
