package topology

import (
	"context"
	"errors"
	"strings"

	"github.com/redis/go-redis/v9"
)

var errNoOwner = errors.New("no primary serves the slot, as when its shard is down")

// confirmations is how often a new answer must be repeated. A cluster that can declare
// a shard failed has two others, so a random answer passes once in 2^32 times at most.
const confirmations = 32

// PrimaryOf returns the primary that serves a key. Known is the address that it
// returned the last time, or empty.
//
// Redis 8 lists a failed primary with no slots, and for a slot that nobody has, go-redis
// names a random server. Its redirections would then fail the calls and the subscriptions
// that rightly go there. So a new answer counts only if it is given every time.
func PrimaryOf(ctx context.Context, cluster Cluster, key, known string) (*redis.Client, error) {
	primary, err := cluster.MasterForKey(ctx, key)
	if err != nil || primary.Options().Addr == known {
		return primary, err
	}
	for range confirmations {
		if again, err := cluster.MasterForKey(ctx, key); err != nil {
			return nil, err
		} else if again != primary {
			return nil, errNoOwner
		}
	}
	return primary, nil
}

// IsShardDown reports whether PrimaryOf failed only because the cluster has given up on that
// key's primary. go-redis's own error for that is known by its text, since older versions lack it.
func IsShardDown(err error) bool {
	return errors.Is(err, errNoOwner) || err != nil && strings.Contains(err.Error(), "a node that is not online")
}
