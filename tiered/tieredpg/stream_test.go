package tieredpg

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// hide commits a statement, and keeps it in the log but invisible until release.
func (r *rig) hide(statement string) (release func()) {
	r.configure("synchronous_standby_names", "absent")
	writer := r.session(`SET synchronous_commit = on`)
	// The checkpointer tells the others that there is a standby to wait for, and this waits for it.
	r.exec(`CHECKPOINT`, `CHECKPOINT`)
	pid := writer.conn.PgConn().PID()
	done := make(chan struct{})
	go func() {
		defer close(done)
		_, _ = writer.conn.Exec(r.Context(), statement)
	}()
	r.Cleanup(func() { <-done })
	r.await(fmt.Sprint(`SELECT wait_event = 'SyncRep' FROM pg_stat_activity WHERE pid = `, pid))
	return func() {
		r.exec(fmt.Sprint(`SELECT pg_cancel_backend(`, pid, `)`))
		<-done
	}
}

func commitIsAwaited(r *rig) {
	r.exec(createItems)
	t := r.follow("items id")
	release := r.hide(`INSERT INTO items VALUES (1)`)
	r.exec(`INSERT INTO items VALUES (2)`) // it overtakes the first
	t.expect("items: 1", "items: 2")
	require.False(r, r.holds(`EXISTS (SELECT FROM items WHERE id = 1)`))
	require.NoError(r, t.AwaitVisible(r.Context(), t.changes[1:]))

	visible := make(chan error, 1)
	go func() { visible <- t.AwaitVisible(r.Context(), t.changes) }()
	select {
	case err := <-visible:
		require.Fail(r, "the wait ended while the commit was hidden", "%v", err)
	case <-time.After(200 * time.Millisecond):
	}
	release()
	require.NoError(r, <-visible)
}

func TestTransactionIDsAreComparedAcrossTheWrap(t *testing.T) {
	s := snapshot{next: 5<<32 + 3, running: []int64{5<<32 - 2}}
	for xid, want := range map[uint32]bool{1<<32 - 3: true, 1<<32 - 2: false, 2: true, 3: false, 9: false} {
		assert.Equal(t, want, s.ended(xid), xid)
	}
	assert.False(t, snapshot{next: 1<<32 - 1}.ended(4))
}

func unflushedCommitIsBeforeTheHead(r *rig) {
	r.exec(createItems, `SET synchronous_commit = off`)
	t := r.follow("items id")
	for i := range 20 {
		r.exec(fmt.Sprint(`INSERT INTO items VALUES (`, i, `)`))
		t.expect(fmt.Sprint("items: ", i))
	}
}

func streamResumes(r *rig) {
	r.exec(createItems)
	t := r.follow("items id")
	assert.False(r, t.resumed)
	open := r.session(`BEGIN`, `INSERT INTO items VALUES (3)`)
	r.exec(`INSERT INTO items VALUES (1)`, `INSERT INTO items VALUES (2)`)
	t.expect("items: 1", "items: 2")
	t.last = t.changes[0] // as if the follower had got no further
	checkpoint := t.stop()
	open.exec(`COMMIT`)

	t = r.open(checkpoint)
	assert.True(r, t.resumed)
	t.expect("items: 2", "items: 3")
}

func doubtfulCheckpoints(r *rig) {
	r.exec(createItems)
	t := r.follow("items id")
	t.expect()
	behindSlot := t.last.Checkpoint
	t.expect()
	good, _ := parseCheckpoint(t.stop())
	ahead := good
	ahead.lsn += 1 << 40
	r.exec(`INSERT INTO items VALUES (1)`)
	for _, text := range []string{behindSlot, ahead.String(), "2" + good.String()[1:], "1 x", "\xff"} {
		t = r.open(text)
		assert.False(r, t.resumed, text)
		t.expect()
		require.NoError(r, t.Confirm(r.Context(), ahead.String()))
		t.close()
	}

	// A restored server has other transactions at the same places.
	otherTime, otherPlace := good, good
	otherTime.time++
	otherPlace.lsn++
	for _, c := range []checkpoint{otherTime, otherPlace} {
		t = r.open(c.String())
		events, err := t.tryCatchUp()
		require.ErrorIs(r, err, dblog.ErrBroken)
		assert.Empty(r, events)
		t.close()
	}
	t = r.open(good.String())
	t.expect("items: 1")

	checkpoint := t.stop()
	r.exec(`SELECT pg_drop_replication_slot('` + r.name + `')`)
	r.check()
	assert.False(r, r.open(checkpoint).resumed)
}

// A checkpoint is stored, so this text must be read by every later release.
func TestFormat1CheckpointIsRead(t *testing.T) {
	const text = "1 23456789 742 1798104135123456 1798100000654321 0123456789abcdef,fedcba9876543210,"
	c, ok := parseCheckpoint(text)
	require.True(t, ok)
	assert.Equal(t, checkpoint{anchor{23456789, 742, 1798104135123456}, 1798100000654321, "0123456789abcdef,fedcba9876543210,"}, c)
}

func missingPublicationIsGotPast(r *rig) {
	r.exec(createItems)
	t := r.follow("items id")
	t.expect()
	checkpoint := t.stop()
	r.exec(`DROP PUBLICATION `+r.name, `INSERT INTO items VALUES (1)`)
	r.check()
	t = r.open(checkpoint)
	events, err := t.tryCatchUp()
	assert.Equal(r, []string{"items unknown"}, events)
	if err != nil { // from version 18 on the server passes over it
		require.ErrorIs(r, err, dblog.ErrBroken)
		t.close()
		t = r.open("")
	}
	r.exec(`INSERT INTO items VALUES (2)`)
	t.expect("items: 2")
}

func lostSlotIsReplaced(r *rig) {
	r.exec(createItems)
	t := r.follow("items id")
	t.expect()
	checkpoint := t.stop()
	r.configure("max_slot_wal_keep_size", "1MB")
	for deadline := time.Now().Add(patience); !r.holds(r.slotHas(`wal_status = 'lost'`)); r.exec(`CHECKPOINT`) {
		require.True(r, time.Now().Before(deadline))
		r.writeLog(1)
	}
	_, err := New(Options{URL: r.url}).Check(r.Context(), r.spec)
	require.ErrorContains(r, err, "has given up the slot")
	r.check()
	t = r.open(checkpoint)
	assert.False(r, t.resumed)
	r.exec(`INSERT INTO items VALUES (1)`)
	t.expect("items: 1")
}

func slotMovesWhenConfirmed(r *rig) {
	r.exec(createItems, `CREATE TABLE busy (n int)`)
	t := r.follow("items id")
	r.exec(`INSERT INTO busy SELECT generate_series(1, 1000)`)
	t.expect()
	confirmed := t.last
	t.expect()
	require.NoError(r, t.Confirm(r.Context(), confirmed.Checkpoint))
	at := r.slotHas(fmt.Sprint(`confirmed_flush_lsn - '0/0' = `, confirmed.Offset))
	r.await(at)
	t.close()
	r.await(r.slotHas(`NOT active`))
	assert.True(r, r.holds(at))
}

func frozenFollowerLosesTheSlot(r *rig) {
	r.exec(createItems)
	t := r.follow("items id")
	time.Sleep(senderTimeout + statusInterval) // the sink is blocked
	_, _, err := New(Options{URL: r.url}).Open(r.Context(), r.spec, "")
	require.ErrorContains(r, err, "is active")
	t.expect()

	// A frozen process keeps its connections, and sends nothing.
	frozen := t.Stream.(*stream)
	close(frozen.closing)
	frozen.reporting.Wait()
	frozen.closing = make(chan struct{})
	r.exec(`INSERT INTO items VALUES (1)`)
	r.open(t.last.Checkpoint).expect("items: 1")

	_, err = t.tryCatchUp()
	require.Error(r, err)
	assert.NotErrorIs(r, err, dblog.ErrBroken)
	assert.NotErrorIs(r, err, context.Canceled)
}
