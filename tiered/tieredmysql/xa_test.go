package tieredmysql

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// prepare leaves an XA transaction prepared, and free for any session to end.
func (s *site) prepare(xid, statement string) {
	s.t.Helper()
	s.exec("XA START "+xid, statement, "XA END "+xid, "XA PREPARE "+xid)
	require.Eventually(s.t, func() bool {
		return s.text("SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE DB = DATABASE()") == "1"
	}, patience, patience/10_000, "the session ends")
}

func TestXARowsAreReportedAtTheirCommit(t *testing.T) {
	s := newSite(t, createItems)
	p := s.follow("items:id")
	s.prepare("'a', 'b', 7", "INSERT INTO items (id) VALUES (1)")
	s.prepare("'ab'", "INSERT INTO items (id) VALUES (2)")
	p.expect("items(3)", "INSERT INTO items (id) VALUES (3)")
	p.expect("", "XA ROLLBACK 'ab'")
	p.expect("items(1)", "XA COMMIT 'a', 'b', 7")
	p.expect("items(4)", "XA START 'c'", "INSERT INTO items (id) VALUES (4)", "XA END 'c'", "XA COMMIT 'c' ONE PHASE")
}

func TestXACommitThatWasPreparedBeforeTheStartMakesEveryTableUnknown(t *testing.T) {
	s := newSite(t, createItems)
	s.prepare("'early'", "INSERT INTO items (id) VALUES (1)")
	p := s.follow("items:id")
	require.NoError(t, p.Settle(t.Context()), "a transaction that stays prepared does not stop the follower")
	p.expect("*?", "XA COMMIT 'early'")
}

func TestXACommitIsNotVisibleWhileItIsPrepared(t *testing.T) {
	const xid = "X'00ff', 'b', 7"
	s := newSite(t, createItems)
	p := s.follow("items:id")
	s.prepare(xid, "INSERT INTO items (id) VALUES (1)")
	release := s.holdCommits()
	done := s.inBackground("XA COMMIT " + xid)
	p.until("the commit", func() bool { return len(p.commits) > 0 })
	_, commits := p.take()
	s.assertWaitsFor(release, done, func() error { return p.AwaitVisible(t.Context(), commits) })
}

func TestHeldRowsAreBounded(t *testing.T) {
	var all prepared
	p := &tap{spec: specOf("items")}
	large := []dblog.Value{{State: dblog.Present, Data: []byte(strings.Repeat("x", maxHeldBytes/2))}}
	for xid := range uint64(maxPrepared + 1) {
		h := all.begin()
		h.Row(0, large)
		all.keep(xid, h)
	}
	assert.LessOrEqual(t, all.bytes, maxHeldBytes)
	all.take(1).release(p)
	all.take(maxPrepared).release(p)
	assert.Equal(t, []string{"items?", "*?"}, p.open)
	assert.Len(t, all.take(0).rows, 1)
	assert.Zero(t, all.bytes)
}
