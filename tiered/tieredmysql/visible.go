package tieredmysql

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// Both servers send a transaction's events before they commit it. A cache that was
// invalidated in between would load the old row again. A commit's ID says what to wait for:
//
//   - On MariaDB it is the commit's offset, which [server.end] must reach. For an XA
//     commit it is xaBit and the xidKey, which must leave the list of prepared transactions.
//   - On MySQL it is the GTID, which must be in gtid_executed. One that does not fit
//     is noGTID, and all the commits that are under way must end.
const xaBit = 1 << 63

const (
	firstPause, longestPause = 200 * time.Microsecond, 20 * time.Millisecond
	// xaPatience is how long MariaDB is given to finish an XA commit that it logged
	// before the stream's start. Nothing tells that from one that is only prepared.
	xaPatience = time.Second
)

func (s *stream) AwaitVisible(ctx context.Context, commits []dblog.Commit) error {
	if s.server.mariadb {
		return named(s.awaitMariaDB(ctx, commits))
	}
	return named(s.awaitMySQL(ctx, commits))
}

func (s *stream) Settle(ctx context.Context) error {
	if !s.server.mariadb {
		return named(s.awaitUnderWay(ctx))
	}
	if err := s.awaitOffset(ctx, s.start.offset); err != nil {
		return named(err)
	}
	xids, err := s.preparedXIDs(ctx)
	if err != nil {
		return named(err)
	}
	deadline := time.Now().Add(xaPatience)
	return named(awaitGone(ctx, xids, func(ctx context.Context) (map[uint64]bool, error) {
		if time.Now().After(deadline) {
			return nil, nil
		}
		return s.preparedXIDs(ctx)
	}))
}

func (s *stream) awaitMariaDB(ctx context.Context, commits []dblog.Commit) error {
	var offset uint64
	xids := map[uint64]bool{}
	for _, c := range commits {
		if c.ID&xaBit != 0 {
			xids[c.ID] = true
		} else {
			offset = max(offset, c.ID)
		}
	}
	if err := s.awaitOffset(ctx, offset); err != nil {
		return err
	}
	return awaitGone(ctx, xids, s.preparedXIDs)
}

func (s *stream) awaitOffset(ctx context.Context, offset uint64) error {
	return poll(ctx, func() (bool, error) {
		end, err := s.end(ctx)
		return end >= offset, err
	})
}

func (s *stream) preparedXIDs(ctx context.Context) (map[uint64]bool, error) {
	rows, err := s.server.query(ctx, "XA RECOVER")
	if err != nil {
		return nil, fmt.Errorf("list the prepared transactions: %w", err)
	}
	xids := map[uint64]bool{}
	for _, row := range rows {
		const format, firstLength, data = 0, 1, 3
		if len(row) <= data {
			return nil, fmt.Errorf("XA RECOVER gives %d columns", len(row))
		}
		n, _ := strconv.Atoi(row[firstLength])
		n = max(0, min(n, len(row[data])))
		xids[xaBit|xidKey(fmt.Sprintf("X'%X',X'%X',%s", row[data][:n], row[data][n:], row[format]))] = true
	}
	return xids, nil
}

func (s *stream) awaitMySQL(ctx context.Context, commits []dblog.Commit) error {
	if slices.ContainsFunc(commits, func(c dblog.Commit) bool { return c.ID == noGTID }) {
		return s.awaitUnderWay(ctx)
	}
	query := fmt.Sprintf("SELECT GTID_SUBSET(CONVERT(X'%x' USING ascii), @@GLOBAL.gtid_executed)", s.sources.set(commits))
	return poll(ctx, func() (bool, error) {
		row, err := s.server.row(ctx, query, 1)
		return err == nil && row[0] == "1", err
	})
}

// awaitUnderWay waits for the transactions that own a GTID, as each does from
// before it is logged until it is visible.
func (s *stream) awaitUnderWay(ctx context.Context) error {
	owned, err := s.ownedGTIDs(ctx)
	if err != nil {
		return err
	}
	return awaitGone(ctx, owned, s.ownedGTIDs)
}

func (s *stream) ownedGTIDs(ctx context.Context) (map[string]bool, error) {
	row, err := s.server.row(ctx, "SELECT @@GLOBAL.gtid_owned", 1)
	if err != nil {
		return nil, fmt.Errorf("list the commits that are under way: %w", err)
	}
	// It is such as "UUID:5#12:6#13,UUID:TAG:1#14". A number and its thread are name enough.
	owned := map[string]bool{}
	for _, field := range strings.FieldsFunc(row[0], func(r rune) bool { return r == ':' || r == ',' }) {
		if strings.Contains(field, "#") {
			owned[strings.TrimSpace(field)] = true
		}
	}
	return owned, nil
}

// awaitGone waits until each member of a set has been seen to be absent from a list.
func awaitGone[T comparable](ctx context.Context, set map[T]bool, list func(context.Context) (map[T]bool, error)) error {
	if len(set) == 0 {
		return nil
	}
	return poll(ctx, func() (bool, error) {
		present, err := list(ctx)
		maps.DeleteFunc(set, func(member T, _ bool) bool { return !present[member] })
		return len(set) == 0, err
	})
}

func poll(ctx context.Context, done func() (bool, error)) error {
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		if ok, err := done(); ok || err != nil {
			return err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
