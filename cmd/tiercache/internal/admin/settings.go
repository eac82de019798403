package admin

import (
	"context"
	"strings"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/connect"
	"github.com/tiercache/tiercache/internal/topology"
)

// checkSettings holds a server against the advice of docs/operations.md.
func (r *Report) checkSettings(ctx context.Context, server connect.Primary, t topology.Topology) {
	settings := map[string]string{}
	// Rented servers often refuse CONFIG, and INFO has the settings for memory too.
	for line := range strings.Lines(server.Info(ctx).Val()) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		settings[strings.ReplaceAll(name, "_", "-")] = value
	}
	var unread []string
	get := func(name string) string {
		if value, ok := server.ConfigGet(ctx, name).Val()[name]; ok {
			return value
		}
		if settings[name] == "" {
			unread = append(unread, name)
		}
		return settings[name]
	}

	r.checkMemory(get("maxmemory"), get("maxmemory-policy"))
	if replicas := settings["connected-slaves"]; t.Sentinel || t.Sharded() && replicas != "0" {
		needed, lag := get("min-replicas-to-write"), get("min-replicas-max-lag")
		if needed == "0" || lag == "0" {
			r.add(Warning, "min-replicas-to-write is off, so a node that is cut off with a deposed primary goes on trusting it; set it and min-replicas-max-lag to 1")
		} else if integer(lag) > 1 {
			r.add(Warning, "min-replicas-max-lag is %s, so a deposed primary is trusted for as many seconds; set it to 1", lag)
		}
	}
	if t.Sharded() {
		if get("cluster-require-full-coverage") == "yes" {
			r.add(Warning, "cluster-require-full-coverage is yes, so one shard that is down stops them all; set it to no")
		}
		r.checkSlots(ctx, server)
	}
	if unread != nil {
		r.add(Note, "CONFIG GET is refused, so these were not checked: %s", strings.Join(unread, ", "))
	}
}

func (r *Report) checkMemory(limit, policy string) {
	const advice = "; prefer allkeys-lru or volatile-lru"
	if limit == "0" {
		r.add(Warning, "maxmemory is not set, so Redis grows until the machine has no more; set it")
	}
	switch {
	case policy == "" || strings.HasSuffix(policy, "-lru"):
	case policy == "noeviction":
		r.add(Warning, "maxmemory-policy is noeviction, so a full server sends every read to the database"+advice)
	case strings.HasSuffix(policy, "-random"):
		r.add(Warning, "maxmemory-policy is %s, which can evict a partition's record and so void the partition"+advice, policy)
	default:
		r.add(Warning, "maxmemory-policy is %s, which can evict the marks of open writes first and so leave an old row"+advice, policy)
	}
}

func (r *Report) checkSlots(ctx context.Context, server connect.Primary) {
	ranges, err := server.ClusterSlots(ctx).Result() //nolint:staticcheck // Redis 6 has no CLUSTER SHARDS
	unserved := 16384
	for _, slots := range ranges {
		unserved -= slots.End - slots.Start + 1
	}
	if err == nil && unserved > 0 {
		r.add(Failure, "no server has %d of the cluster's slots", unserved)
	}
}
