// Package admin does what the operator's commands ask of Redis, and prints nothing.
//
// It is a visitor to a cache, not a node: it sends no heartbeat, so no node ever waits
// for it. Writes, and the verdict on a value, go through package remote and its
// scripts. The rest is plain reads of the keys that docs/protocol.md describes.
package admin

import (
	"context"
	"time"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/connect"
	"github.com/tiercache/tiercache/internal/keyspace"
	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/remote"
)

// An Admin works on the caches of one Redis.
type Admin struct {
	Conn *connect.Conn
	// ScanLimit is about how many keys one search looks at on each server.
	ScanLimit int
}

// A visit is a store of one cache under one partition count.
type visit struct {
	*remote.Store
	prefixes []string // of the keys, by partition
	slots    []int    // by partition
}

// visit completes cfg, which needs a name and a partition count. It does not call Redis.
func (a *Admin) visit(cfg remote.Config) visit {
	cfg.Visitor, cfg.Channel = true, invalidation.ChannelPrefix(cfg.Name)
	cfg.ReadBudget, cfg.WriteBudget = a.Conn.Timeout, a.Conn.Timeout
	cfg.OnCall = func(string, time.Duration, error) {}
	if cfg.OnPublish == nil {
		cfg.OnPublish = func(bool) {}
	}
	v := visit{remote.NewStore(a.Conn.Link, cfg), make([]string, cfg.Partitions), make([]int, cfg.Partitions)}
	for slot, hashTag := range v.HashTags() {
		p, _ := v.PartitionAt(slot)
		v.prefixes[p], v.slots[p] = keyspace.Prefix(cfg.Name, hashTag), slot
	}
	v.Servers() // this locates the partitions, so that one silent server does not fail the others' calls
	return v
}

// askPrimary makes a checked read of no value in each of the partitions. The script behind it
// holds Redis against all that the store has seen, and tells it how the store listens.
func (v visit) askPrimary(partitions []int) []remote.Answer {
	queries := make([]remote.Query, len(partitions))
	for i, p := range partitions {
		queries[i].Partition = p
	}
	return v.Fetch(queries, remote.Strict)
}

// upTo returns the numbers of all the partitions.
func upTo(count int) []int {
	all := make([]int, count)
	for i := range all {
		all[i] = i
	}
	return all
}

// pause waits, unless ctx ends first.
func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
