package tieredpg

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// The pause between two looks at a transaction doubles from the first to the last.
const (
	firstPause = 250 * time.Microsecond
	lastPause  = 20 * time.Millisecond
)

// A snapshot says which transactions a query can see.
type snapshot struct {
	next    int64   // no transaction from this one on has ended
	running []int64 // the earlier ones that have not
}

func takeSnapshot(ctx context.Context, conn *pgx.Conn) (s snapshot, err error) {
	const query = `SELECT pg_snapshot_xmax(s)::text::bigint, ARRAY(SELECT pg_snapshot_xip(s)::text::bigint) FROM pg_current_snapshot() s`
	if err = queryRow(ctx, conn, query, nil, &s.next, &s.running); err != nil {
		err = fmt.Errorf("asking which commits are visible: %w", err)
	}
	return s, err
}

// ended reports whether a transaction has become visible, or was rolled back. The log
// and the locks give only the low 32 bits of its id, which is within 2^31 of the next.
func (s snapshot) ended(xid uint32) bool {
	id := s.next + int64(int32(xid-uint32(s.next)))
	return id < s.next && !slices.Contains(s.running, id)
}

// awaitEnd waits for transactions to end, until stop if that is not zero, and returns
// those that have not. It reuses the slice.
func awaitEnd(ctx context.Context, conn *pgx.Conn, xids []uint32, stop time.Time) ([]uint32, error) {
	for pause := firstPause; len(xids) > 0; pause = min(2*pause, lastPause) {
		s, err := takeSnapshot(ctx, conn)
		if err != nil {
			return nil, err
		}
		if xids = slices.DeleteFunc(xids, s.ended); len(xids) == 0 || !stop.IsZero() && time.Now().After(stop) {
			break
		}
		if err := sleep(ctx, pause); err != nil {
			return nil, err
		}
	}
	return xids, nil
}

// AwaitVisible implements [dblog.Stream]. A commit is in the log before it is visible,
// and stays so while it waits for a standby. Later ones may overtake it, so each is
// asked for.
func (s *stream) AwaitVisible(ctx context.Context, commits []dblog.Commit) error {
	xids := make([]uint32, 0, len(commits))
	for _, c := range commits {
		if c.ID != 0 { // the start of the stream is no transaction
			xids = append(xids, uint32(c.ID))
		}
	}
	_, err := awaitEnd(ctx, s.waiter, xids, time.Time{})
	return err
}

// Settle implements [dblog.Stream], with no wait. PostgreSQL does not tell a commit that
// is not yet visible from a transaction that will run for hours. So the [watcher] notes
// both kinds in Open, and has their tables cleared again when they end.
func (s *stream) Settle(context.Context) error { return nil }
