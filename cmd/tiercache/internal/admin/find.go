package admin

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/show"
	"github.com/tiercache/tiercache/internal/keyspace"
	"github.com/tiercache/tiercache/remote"
)

// maxCaches bounds what one search keeps.
const maxCaches = 10_000

// A Cache is one that some node has used in the last day.
type Cache struct {
	Name string
	// Counts has each partition count that nodes have used, in order, unless they have
	// since cleared up after it. There are several only around a deploy that changes it.
	Counts []int

	inUseUntil map[int]time.Time // by count, on Redis's clock
}

// CheckName refuses what could not even be the start of a cache's keys.
func CheckName(name string) error {
	if cache, _, _, ok := keyspace.Split(keyspace.Prefix(name, "0")); !ok || cache != name {
		return fmt.Errorf("%.200q is not the name of a cache, which has only letters, digits, '.', '_' and '-'", name)
	}
	return nil
}

// Find looks a cache up. It creates no key, and for a name that Redis does not know,
// its error lists those that it does.
func (a *Admin) Find(ctx context.Context, name string) (Cache, error) {
	if err := CheckName(name); err != nil {
		return Cache{}, err
	}
	// Every heartbeat notes its partition count, and the first partition is the same under any.
	first := a.visit(remote.Config{Name: name, Partitions: 1}).prefixes[0]
	cache, err := a.readCounts(ctx, name, []string{first})
	if err == nil && len(cache.Counts) > 0 {
		return cache, nil
	}
	if err != nil && !a.Conn.Topology.Sharded() {
		return cache, err
	}
	// That key may have been evicted, or its shard be down. The other partitions have one too.
	prefixes, searchErr := a.search(ctx, "*")
	others := slices.DeleteFunc(prefixes[name], func(prefix string) bool { return prefix == first })
	cache, othersErr := a.readCounts(ctx, name, others)
	switch err = cmp.Or(err, othersErr); {
	case len(cache.Counts) > 0:
		return cache, nil
	case err != nil:
		return cache, err
	}
	delete(prefixes, name)
	known := "it has no caches"
	if len(prefixes) > 0 {
		known = "it has " + show.List(show.Names(slices.Sorted(maps.Keys(prefixes))), 30)
	} else if searchErr != nil {
		known = "its caches cannot be listed: " + searchErr.Error()
	}
	return cache, fmt.Errorf("there is no cache named %q in %s; %s", name, a.Conn.Description, known)
}

// Names returns, in order, the names of the caches that begin with start. With an
// error, there may be more.
func (a *Admin) Names(ctx context.Context, start string) ([]string, error) {
	prefixes, err := a.search(ctx, literal(start)+"*")
	return slices.Sorted(maps.Keys(prefixes)), err
}

// search returns, for each cache that matches a pattern, the prefixes of the partitions that have counts.
func (a *Admin) search(ctx context.Context, pattern string) (prefixes map[string][]string, err error) {
	prefixes = map[string][]string{}
	err = a.scan(ctx, pattern, keyspace.Counts, a.ScanLimit, func(k foundKey) bool {
		if k.rest == keyspace.Counts && len(prefixes[k.cache]) < remote.MaxPartitions {
			prefixes[k.cache] = append(prefixes[k.cache], k.prefix)
		}
		return len(prefixes) <= maxCaches
	})
	if len(prefixes) > maxCaches {
		err = fmt.Errorf("the search stopped after %d caches", maxCaches)
	}
	return prefixes, err
}

// readCounts merges the counts of some partitions. It stops at the first that it cannot read.
func (a *Admin) readCounts(ctx context.Context, name string, prefixes []string) (Cache, error) {
	cache := Cache{Name: name, inUseUntil: map[int]time.Time{}}
	for _, prefix := range prefixes {
		counts, err := a.Conn.HGetAll(ctx, prefix+keyspace.Counts).Result()
		if err != nil {
			return Cache{Name: name}, fmt.Errorf("read the partition count of %q: %w", name, err)
		}
		for field, value := range counts {
			count, err := strconv.Atoi(field)
			if until := time.UnixMilli(integer(value)); err == nil && count >= 1 && count <= remote.MaxPartitions && !until.Before(cache.inUseUntil[count]) {
				cache.inUseUntil[count] = until
			}
		}
	}
	cache.Counts = slices.Sorted(maps.Keys(cache.inUseUntil))
	return cache, nil
}

// integer reads a field from Redis. One that is missing or no number is zero.
func integer(field any) int64 {
	text, _ := field.(string)
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return 0
	}
	return max(n, 0)
}
