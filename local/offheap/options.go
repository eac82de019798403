package offheap

import (
	"fmt"
	"math"
	"math/bits"
)

// Options configures a [Cache].
type Options struct {
	// MaxBytes bounds the entries, each counted as its key, its value and about
	// 80 bytes. It is required, and from 1 MiB to 1 TiB. Memory is taken as the
	// cache fills, up to 1.1 times this.
	MaxBytes int64

	// Dir, if it is set, is where a file is made to hold the keys and values, so
	// that the system can keep in memory only those in use. The file is given
	// its full size at once. It has no name, and goes with Close or the process.
	Dir string
}

const (
	minBytes = 1 << 20
	maxBytes = min(1<<40, math.MaxInt/2)

	maxShards        = 256
	segmentsPerShard = 64 // or more, if they would be larger than maxSegment
	maxSegment       = 1 << 20

	// The log has room beyond the budget for one part in slackShare. With less,
	// compaction would have to move more records for each byte that it frees.
	slackShare = 14
)

func (o *Options) validate() error {
	if o.MaxBytes < minBytes || o.MaxBytes > maxBytes {
		return fmt.Errorf("offheap: Options.MaxBytes must be from %d to %d, not %d", minBytes, int64(maxBytes), o.MaxBytes)
	}
	return nil
}

// A layout is how a cache's budget is divided.
type layout struct {
	shards       int // a power of two
	shardBytes   int
	segmentBytes int
}

// layoutFor doubles the shards each time that the budget grows fourfold. More
// shards let more goroutines work at once, and larger ones take larger entries.
func layoutFor(budget int) layout {
	shards := min(1<<((bits.Len(uint(budget/minBytes))-1)/2), maxShards)
	shardBytes := budget / shards
	return layout{shards, shardBytes, min(shardBytes/segmentsPerShard, maxSegment) &^ (recordAlign - 1)}
}

// segmentsBeside returns how many segments a shard may use while its bookkeeping takes that many bytes.
func (l layout) segmentsBeside(bookkeeping int) int {
	return (l.shardBytes + l.shardBytes/slackShare - bookkeeping) / l.segmentBytes
}

// logBytes returns the size of a shard's log.
func (l layout) logBytes() int { return l.segmentsBeside(0) * l.segmentBytes }

// maxEntry returns the most that a key and its value may take together.
func (l layout) maxEntry() int { return l.segmentBytes - headerBytes - deadlineBytes }
