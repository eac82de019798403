package admin

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/tiercache/tiercache/internal/refusal"
	"github.com/tiercache/tiercache/remote"
	"github.com/tiercache/tiercache/versioning"
)

// writesPerCall is how many writes are sent between looks at the context.
const writesPerCall = 1024

// A Change is what to void in a cache.
type Change struct {
	Keys, Tags []string
	Clear      bool
}

// An Outcome says what became of a change.
type Outcome struct {
	// Undone is what Redis is not known to have taken, and Err is why.
	Undone Change
	Err    error
	// Refused is set if Redis would not take some write, so that its partition was cleared instead.
	Refused error
	// Unpublished means that nodes learn of the writes only from their next heartbeat.
	Unpublished bool
}

// Write makes a change as a node would, under each of the cache's partition counts.
func (a *Admin) Write(ctx context.Context, cache Cache, change Change, replicaLag time.Duration) (o Outcome) {
	undone := map[versioning.Write]bool{} // with no partition
	for _, count := range cache.Counts {
		// With no schema no value is deleted. The version key voids those of every schema.
		cfg := remote.Config{
			Name: cache.Name, Partitions: count, ReplicaLag: replicaLag,
			OnPublish: func(refused bool) { o.Unpublished = o.Unpublished || refused },
			OnRefusal: func(err error) { o.Refused = err },
		}
		left, err := a.deliver(ctx, cfg, change)
		o.Err = cmp.Or(o.Err, err)
		for _, w := range left {
			undone[versioning.Write{Op: w.Op, Name: w.Name}] = true
		}
	}
	notDone := func(op versioning.Op, names []string) []string {
		return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !undone[versioning.Write{Op: op, Name: name}] })
	}
	o.Undone = Change{notDone(versioning.OpDelete, change.Keys), notDone(versioning.OpTag, change.Tags), undone[versioning.Write{Op: versioning.OpClear}]}
	if refusal.Is(o.Err) {
		o.Refused = nil // so was the Clear
	}
	return o
}

// deliver returns the writes that Redis did not take, and why.
//
// A node stays, and notices if a failover loses its write. The command does not, so it
// asks at once whether the server is still the primary that it was. A write that failed or
// is in doubt is made again once a failover would be over. Making one twice is harmless.
func (a *Admin) deliver(ctx context.Context, cfg remote.Config, change Change) (left []versioning.Write, err error) {
	v := a.visit(cfg)
	writes := v.writesOf(change)
	left, reached, err := v.send(ctx, writes)
	doubted := v.doubted(reached)
	if len(doubted) == 0 && (err == nil || refusal.IsRule(err)) {
		return left, err
	}
	left = slices.DeleteFunc(left, func(w versioning.Write) bool { return doubted[w.Partition] })
	left = append(left, slices.DeleteFunc(writes, func(w versioning.Write) bool { return !doubted[w.Partition] })...)
	if err := pause(ctx, versioning.Recovery(time.Second)); err != nil {
		return left, err
	}
	_ = a.Conn.Refresh(ctx) // if this fails, the writes go to the primaries that it knew
	left, _, err = a.visit(cfg).send(ctx, left)
	return left, err
}

func (v visit) writesOf(change Change) (writes []versioning.Write) {
	for _, key := range change.Keys {
		writes = append(writes, versioning.Write{Partition: v.Key(key).Partition, Op: versioning.OpDelete, Name: key})
	}
	for p := range v.prefixes {
		for _, tag := range change.Tags {
			writes = append(writes, versioning.Write{Partition: p, Op: versioning.OpTag, Name: tag})
		}
		if change.Clear {
			writes = append(writes, versioning.Write{Partition: p, Op: versioning.OpClear})
		}
	}
	return writes
}

// send returns the writes that failed, where each partition's first write landed, and the first failure.
func (v visit) send(ctx context.Context, writes []versioning.Write) (left []versioning.Write, reached map[int]versioning.Position, err error) {
	reached = map[int]versioning.Position{}
	for some := range slices.Chunk(writes, writesPerCall) {
		if ctx.Err() != nil {
			left, err = append(left, some...), cmp.Or(err, ctx.Err())
			continue
		}
		for i, written := range v.Write(some) {
			if p := some[i].Partition; written.Err != nil {
				left, err = append(left, some[i]), cmp.Or(err, written.Err)
			} else {
				reached[p] = cmp.Or(reached[p], written.At)
			}
		}
	}
	return left, reached, err
}

// doubted returns the partitions that may have lost the writes since a position.
func (v visit) doubted(reached map[int]versioning.Position) map[int]bool {
	partitions, doubted := slices.Collect(maps.Keys(reached)), map[int]bool{}
	for i, answer := range v.askPrimary(partitions) {
		if p := partitions[i]; !answer.At.Includes(reached[p]) && !refusal.IsRule(answer.Err) {
			doubted[p] = true
		}
	}
	return doubted
}
