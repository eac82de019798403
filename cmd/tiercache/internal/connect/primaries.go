package connect

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/internal/topology"
	"github.com/tiercache/tiercache/remote"
)

// A Primary is a server that holds keys. Its client is closed with the connection.
type Primary struct {
	*redis.Client
	Name string // its address in a cluster, and otherwise "Redis"
}

// Refresh makes the client ask anew which servers are the primaries.
func (c *Conn) Refresh(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 2*c.Timeout)
	defer cancel()
	if cluster, ok := c.UniversalClient.(*redis.ClusterClient); ok {
		// Unlike ReloadState, this waits for the answer.
		return cluster.ForEachMaster(ctx, func(context.Context, *redis.Client) error { return nil })
	}
	if c.Topology.Sentinel {
		c.Topology.AskSentinel(ctx)
	}
	return nil
}

// PrimaryOf returns the server that holds a key. It fails for one that the cluster has given up on.
func (c *Conn) PrimaryOf(ctx context.Context, key string) (Primary, error) {
	if single, ok := c.UniversalClient.(*redis.Client); ok {
		return Primary{single, "Redis"}, nil
	}
	primary, err := topology.PrimaryOf(ctx, c.Topology.Cluster, key, "")
	if err != nil {
		return Primary{}, err
	}
	return Primary{primary, primary.Options().Addr}, nil
}

// spreadTags are hash tags for every sixteenth slot. The first slot, in which every cache has keys, is one of them.
var spreadTags = sync.OnceValue(func() map[int]string {
	return remote.NewStore(nil, remote.Config{Partitions: remote.MaxPartitions}).HashTags()
})

// Primaries returns the one server, or the primaries of a cluster in order of address.
// With an error, that of some shard is missing.
//
// It goes by who has the slots. A primary that died and was replaced stays on the
// cluster's own list, and would fail every search until somebody removed it.
func (c *Conn) Primaries(ctx context.Context) (_ []Primary, failure error) {
	tags, byName := map[int]string{0: ""}, map[string]Primary{}
	if c.Topology.Sharded() {
		tags = spreadTags()
	}
	for _, tag := range tags {
		primary, err := c.PrimaryOf(ctx, tag)
		if failure = cmp.Or(failure, err); err == nil {
			byName[primary.Name] = primary
		}
	}
	return slices.SortedFunc(maps.Values(byName), func(a, b Primary) int { return strings.Compare(a.Name, b.Name) }), failure
}
