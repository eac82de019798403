package remote

import (
	"context"
	"slices"
	"time"

	"github.com/tiercache/tiercache/internal/topology"
)

// Servers groups the partitions by the server that holds them, so that one
// server's silence does not delay the heartbeats of another.
func (s *Store) Servers() [][]int {
	s.locate()
	var addrs []string
	var groups [][]int
	for i := range s.parts {
		addr := s.parts[i].serverAddr()
		g := slices.Index(addrs, addr)
		if g < 0 {
			g, addrs, groups = len(addrs), append(addrs, addr), append(groups, nil)
		}
		groups[g] = append(groups[g], i)
	}
	return groups
}

// locate asks a cluster client where the partitions are. That is immediate
// once the client has reached the cluster, and may block for long before.
func (s *Store) locate() {
	if s.link.servers.Cluster == nil || !s.locating.CompareAndSwap(false, true) {
		return
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer s.locating.Store(false)
		ctx, cancel := context.WithTimeout(context.Background(), max(minTimeout, s.cfg.WriteBudget))
		defer cancel()
		for i := range s.parts {
			addr, err := s.link.locate(ctx, s.parts[i].prefix, s.parts[i].serverAddr())
			if s.parts[i].shardDown.Store(topology.IsShardDown(err)); topology.IsShardDown(err) {
				continue // the other shards' calls must not share a pipeline with this one's, which fails whole
			} else if err != nil {
				return
			}
			s.parts[i].server.Store(&addr)
		}
	}()
	select {
	case <-done:
	case <-time.After(s.cfg.ReadBudget):
	}
}
