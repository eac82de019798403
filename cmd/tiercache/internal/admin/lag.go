package admin

import (
	"context"
	"time"

	"github.com/tiercache/tiercache/internal/deploy"
	"github.com/tiercache/tiercache/internal/keyspace"
	"github.com/tiercache/tiercache/remote"
)

// A write must carry the cache's ReplicaLag, or a node could load the old row from a
// database replica and keep it. Redis has that option only in the origins of values.

// AssumedLag stands in for a ReplicaLag that cannot be found. Too long a lag is safe: for
// that time, what was written is loaded twice in each bound.
const AssumedLag = 10 * time.Second

// A sample of values ends at the first of these.
const (
	sampleKeys   = 100_000 // looked at on each server
	sampleValues = 32
	sampleBytes  = 4 << 20
)

// rawValues opens any envelope, and leaves the payload undecoded.
var rawValues = remote.NewFormat(remote.Raw[[]byte](), 0)

// ReplicaLag returns the longest lag of the nodes that stored some of a cache's values. If
// there is no value, or one that does not say, it returns at least [AssumedLag] and false.
func (a *Admin) ReplicaLag(ctx context.Context, cache string) (lag time.Duration, known bool) {
	var sample []foundKey
	// A search that fails or stops early only makes the sample smaller.
	_ = a.scan(ctx, literal(cache), keyspace.Value("*"), min(a.ScanLimit, sampleKeys), func(k foundKey) bool {
		sample = append(sample, k)
		return len(sample) < sampleValues
	})
	told, silent, bytes := 0, 0, 0
	for _, k := range sample {
		envelope, err := a.Conn.Get(ctx, k.key).Result()
		if err != nil && !isMissing(err) {
			break
		}
		_, name, _ := keyspace.SplitValue(k.rest)
		if value, err := rawValues.Open(name, envelope); err != nil {
			continue
		} else if origin, ok := deploy.ParseOrigin(value.Origin); ok {
			lag, told = max(lag, origin.ReplicaLag), told+1
		} else {
			silent++
		}
		if bytes += len(envelope); bytes > sampleBytes {
			break
		}
	}
	if told == 0 || silent > 0 {
		return max(lag, AssumedLag), false
	}
	return lag, true
}
