package tieredmysql

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

func (s *site) logEnd() position {
	return ask(s, func(server *server) (position, error) { return server.end(s.t.Context()) })
}

// awaitNoDumps waits until the server has noticed that the streams are closed.
func (s *site) awaitNoDumps() {
	require.Eventually(s.t, func() bool {
		s.exec("FLUSH BINARY LOGS") // gives each dump something to send
		return s.text("SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE COMMAND LIKE 'Binlog Dump%'") == "0"
	}, patience, 20*time.Millisecond)
}

func (s *site) resetLog() {
	s.awaitNoDumps()
	if s.try("RESET MASTER") != nil {
		s.exec("RESET BINARY LOGS AND GTIDS")
	}
}

func TestStreamResumesAtItsCheckpointAndCrossesFiles(t *testing.T) {
	s := newSite(t, createItems)
	p := s.follow("items:id")
	assert.False(t, p.resumed)
	p.expect("items(1)", "INSERT INTO items (id) VALUES (1)", "FLUSH BINARY LOGS")
	checkpoint := p.finish()

	s.exec("INSERT INTO items (id) VALUES (2)", "FLUSH BINARY LOGS")
	undo := s.set("binlog_checksum", "NONE") // which starts a file too
	s.exec("INSERT INTO items (id) VALUES (3)")
	undo()
	p = s.resume(checkpoint, "items:id")
	assert.True(t, p.resumed)
	p.expect("items(2) items(3) items(4)", "INSERT INTO items (id) VALUES (4)")
}

func TestTwoStreamsDoNotDisplaceEachOther(t *testing.T) {
	s := newSite(t, createItems)
	first, second, third := s.follow("items:id"), s.follow("items:id"), s.follow("items:id")
	second.stop()
	first.expect("items(1)", "INSERT INTO items (id) VALUES (1)")
	third.expect("items(1)")
}

func TestDoubtfulCheckpointIsNotResumed(t *testing.T) {
	s := newSite(t, createItems)
	good := s.follow("items:id").finish()
	fields := strings.Fields(good)
	with := func(i int, field string) string {
		return strings.Join(append(append(fields[:i:i], field), fields[i+1:]...), " ")
	}
	for name, checkpoint := range map[string]string{
		"garbage":          "\x00 ' \xff",
		"a later version":  with(0, "2"),
		"another server's": with(1, "0123456789abcdef"),
		"past the end":     with(2, "999999999"),
		"past 4 GiB":       with(2, "4294967396"),
		"a later file":     with(3, "binlog.999999"),
	} {
		p := s.resume(checkpoint, "items:id")
		assert.False(t, p.resumed, name)
		p.expect("items(1) items(1)", "INSERT INTO items (id) VALUES (1)", "DELETE FROM items")
		p.stop()
	}

	s.awaitNoDumps()
	require.Eventually(t, func() bool {
		s.exec("PURGE BINARY LOGS TO '" + s.logEnd().file + "'")
		p := s.resume(good, "items:id")
		p.stop()
		s.awaitNoDumps()
		return !p.resumed
	}, patience, time.Millisecond, "its file is purged")
}

func TestCheckpointFromBeforeAResetIsNotResumed(t *testing.T) {
	s := newSite(t, createItems)
	s.resetLog()
	p := s.follow("items:id")
	p.after("INSERT INTO items (id) VALUES (1)")
	checkpoint := p.finish()
	time.Sleep(time.Second) // a file's time is in seconds
	s.resetLog()
	s.exec("INSERT INTO items (id) VALUES (2)") // so that the same offset is there again
	assert.False(t, s.resume(checkpoint, "items:id").resumed)
}

func TestHeadFailsWhenTheLogGoesBack(t *testing.T) {
	s := newSite(t, createItems, "FLUSH BINARY LOGS")
	p := s.open("", "items:id")
	defer p.Close()
	p.Stream.(*stream).log.close() // MariaDB may refuse a reset while a dump reads
	s.resetLog()
	_, err := p.Head(t.Context())
	assert.ErrorIs(t, err, dblog.ErrBroken)
}

func TestRestartEndsTheStreamAndMakesEveryTableUnknown(t *testing.T) {
	s := newSite(t, createItems)
	p := s.follow("items:id")
	p.expect("items(1)", "INSERT INTO items (id) VALUES (1)")
	s.server.Restart()
	assert.Error(t, p.failure(t))
	_, err := p.Head(t.Context())
	assert.Error(t, err)
	p.stop()

	p = s.resume(p.last.Checkpoint, "items:id")
	p.expect("*? items(2)", "INSERT INTO items (id) VALUES (2)")
	s.resume(p.finish(), "items:id").expect("")
}

func TestServerThatBecomesReadOnlyIsLeft(t *testing.T) {
	s := newSite(t, createItems)
	p := s.follow("items:id")
	s.set("read_only", "ON")
	_, err := p.Head(t.Context())
	assert.ErrorIs(t, err, errReadOnly)
	_, _, err = s.source.Open(t.Context(), p.spec, "")
	assert.ErrorIs(t, err, errReadOnly)
}

func TestAddressOfTwoServersIsRefused(t *testing.T) {
	s := newSite(t, createItems)
	p := s.follow("items:id")
	connect, n := s.source.(*source).dial, 0
	spread := &source{dial: func(ctx context.Context) (*server, error) {
		if n++; n == 2 {
			s.set("server_id", "77")
		}
		return connect(ctx)
	}}
	_, _, err := spread.Open(t.Context(), p.spec, "")
	assert.ErrorIs(t, err, errManyServers)
	_, err = p.Head(t.Context())
	assert.ErrorIs(t, err, errManyServers)
}

func TestStreamEndsWhenAnotherServerHasTakenItsAddress(t *testing.T) {
	s := newSite(t, createItems)
	p := s.follow("items:id")
	undo := s.set("server_id", "77")
	require.NoError(t, s.check("items:id"))
	undo() // so the stream's own server seems unchanged
	_, err := p.Head(t.Context())
	assert.ErrorIs(t, err, errManyServers)
}

// Checkpoints are kept in Redis, so every later release must read this one.
func TestCheckpointOfVersion1IsRead(t *testing.T) {
	const stored = "1 00000000000000ff 1234 my log.000007"
	at, ok := parseCheckpoint(stored)
	require.True(t, ok)
	assert.Equal(t, position{"my log.000007", 7, 1234}, at)
	assert.Equal(t, stored, formatCheckpoint(0xff, at))
}

func TestOffsetIsKeptWhereHeadersDoNotGiveIt(t *testing.T) {
	d := &dump{at: position{offset: 1<<32 - 10}}
	var e event
	e.EventSize, e.LogPos = 30, 20
	d.advance(e)
	assert.EqualValues(t, 1<<32+20, d.at.offset, "past 4 GiB")
	e.LogPos = 0
	d.advance(e)
	assert.EqualValues(t, 1<<32+50, d.at.offset, "as MariaDB 11.4 writes it")
}
