package admin

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/connect"
	"github.com/tiercache/tiercache/internal/keyspace"
	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/versioning"
)

// A reading is one look at a partition. Taking it changes nothing in Redis.
type reading struct {
	slot    int
	takenAt time.Time // on this machine's clock
	now     time.Time // the same moment on the server's

	at        versioning.Position // without its term; zero if there is no record
	format    int
	settling  bool
	unstamped bool // a script that knows no stamps has run of late

	bound  time.Duration        // of the last node to report; zero where there is no roster
	roster map[string]time.Time // nil in all but the first partition on each server
}

// A share is those of a cache's partitions that one server holds, under any count.
type share struct {
	server   connect.Primary
	prefixes map[int]string // by slot
	rosters  map[int]bool   // by slot
}

// shares locates a cache's partitions. With an error, those of a shard that is down are missing.
func (a *Admin) shares(ctx context.Context, cache Cache) (all []share, failure error) {
	for _, count := range cache.Counts {
		v, seen := a.visit(remote.Config{Name: cache.Name, Partitions: count}), map[string]bool{}
		for p, prefix := range v.prefixes {
			server, err := a.Conn.PrimaryOf(ctx, prefix)
			if failure = cmp.Or(failure, err); err != nil {
				continue
			}
			i := slices.IndexFunc(all, func(s share) bool { return s.server.Name == server.Name })
			if i < 0 {
				i, all = len(all), append(all, share{server, map[int]string{}, map[int]bool{}})
			}
			if all[i].prefixes[v.slots[p]] = prefix; !seen[server.Name] {
				all[i].rosters[v.slots[p]], seen[server.Name] = true, true
			}
		}
	}
	return all, failure
}

// read returns a reading of each of a cache's partitions by its slot. With an error, some servers' are missing.
func (a *Admin) read(ctx context.Context, cache Cache) (map[int]reading, error) {
	shares, err := a.shares(ctx, cache)
	all := map[int]reading{}
	for _, s := range shares {
		readings, failure := s.read(ctx)
		if failure != nil {
			err = cmp.Or(err, fmt.Errorf("%s: %w", s.server.Name, failure))
		}
		for _, r := range readings {
			all[r.slot] = r
		}
	}
	return all, err
}

var recordFields = []string{"epoch", "seq", "format", "settling", "unstamped", "bound"}

// maxRoster bounds the nodes that are read from a roster. The oldest reports come first.
const maxRoster = 100_000

func (s share) read(ctx context.Context) (readings []reading, err error) {
	type replies struct {
		record *redis.SliceCmd
		head   *redis.SliceCmd
		roster *redis.ZSliceCmd
	}
	pipe, bySlot, anyRecord := s.server.Pipeline(), map[int]replies{}, ""
	for slot, prefix := range s.prefixes {
		r := replies{
			record: pipe.HMGet(ctx, prefix+keyspace.Record, recordFields...),
			head:   pipe.MGet(ctx, prefix+keyspace.Head),
		}
		if s.rosters[slot] {
			r.roster, anyRecord = pipe.ZRangeWithScores(ctx, prefix+keyspace.Roster, 0, maxRoster), prefix+keyspace.Record
		}
		bySlot[slot] = r
	}
	data := pipe.Cmds()
	now := askTime(ctx, pipe, anyRecord)
	if _, err := pipe.Exec(ctx); err != nil && (!connect.IsAnswer(err) || slices.ContainsFunc(data, func(c redis.Cmder) bool { return c.Err() != nil })) {
		return nil, err
	}
	for slot, got := range bySlot {
		fields, head := got.record.Val(), got.head.Val()
		if len(fields) != len(recordFields) || len(head) != 1 {
			return nil, fmt.Errorf("a malformed reply about %s", s.prefixes[slot])
		}
		r := reading{slot: slot, takenAt: time.Now(), now: now(), format: int(integer(fields[2])), settling: fields[3] != nil}
		r.at = versioning.Position{Epoch: uint64(integer(fields[0])), Seq: uint64(integer(fields[1]))}
		text, _ := head[0].(string)
		r.unstamped = integer(fields[4]) > r.now.UnixMilli() || text != "" && !strings.HasSuffix(text, ".")
		if got.roster != nil {
			r.bound, r.roster = time.Duration(integer(fields[5]))*time.Millisecond, map[string]time.Time{}
			for _, node := range got.roster.Val() {
				r.roster[fmt.Sprint(node.Member)] = time.UnixMilli(int64(node.Score))
			}
		}
		readings = append(readings, r)
	}
	return readings, nil
}

// askTime adds commands to a pipeline, and returns the function that then gives the server's
// time. Without TIME, that is when a key expires less the life that it has left. Failing
// that too, it is this machine's.
func askTime(ctx context.Context, pipe redis.Pipeliner, key string) func() time.Time {
	told, expiry, left := pipe.Time(ctx), pipe.PExpireTime(ctx, key), pipe.PTTL(ctx, key)
	return func() time.Time {
		switch {
		case told.Err() == nil:
			return told.Val()
		case expiry.Val() > 0 && left.Val() > 0:
			return time.UnixMilli((expiry.Val() - left.Val()).Milliseconds())
		}
		return time.Now()
	}
}
