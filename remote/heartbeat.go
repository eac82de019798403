package remote

import (
	"context"
	"slices"
	"time"

	"github.com/tiercache/tiercache/versioning"
)

// A Beat is one partition's heartbeat: what to tell Redis, and then its answer.
type Beat struct {
	Partition int
	// Cleared is the Departed of an earlier heartbeat. The caller sets it once it
	// has cleared every partition, and Redis then stops reporting those counts.
	Cleared string

	Err error
	At  versioning.Position
	// Settling means that the server changed a moment ago and may lack writes.
	Settling bool
	// Orphaned means that this node wrote in an epoch that has ended, so the
	// caller must clear the partition. See [versioning.Witness.Settle].
	Orphaned bool
	// Rival is another partition count that some node of this cache is using, or
	// zero. Nodes with different counts miss each other's writes.
	Rival int
	// Departed names the other partition counts that were in use and no longer
	// are. The writes of those nodes did not reach this node's partitions, so the
	// caller must clear them all.
	Departed string
	// FilterTTL is how much longer this node may believe the Bloom filter, or zero.
	FilterTTL time.Duration
}

// Beat sends heartbeats and fills in their answers. One that succeeds lets
// calls to its partition resume. A partition must have one heartbeat at a time.
func (s *Store) Beat(beats []Beat) {
	recovery, start := versioning.Recovery(s.cfg.Bound), time.Now()
	s.do(&s.specs.heartbeat, batch{
		items:     len(beats),
		partition: func(i int) int { return beats[i].Partition },
		item: func(a *arguments, i int) {
			a.number(int64(len(s.parts)))
			a.number(millis(s.cfg.Bound + recovery))
			a.text(beats[i].Cleared)
			a.number(millis(recovery))
			a.number(millis(s.cfg.Bound))
			a.text(s.listing, s.node)
		},
		done: func(i int, r result) {
			b, p := &beats[i], &s.parts[beats[i].Partition]
			if b.Err = r.err; r.fields == nil {
				return
			}
			b.At, b.Settling, b.Orphaned = r.at, r.flag, p.witness.Settle(r.claims, r.at)
			b.Rival, b.Departed, b.FilterTTL = int(number(r.fields[0])), r.fields[1], duration(r.fields[2])
			s.noteOtherCount(p, b.Rival != 0)
			p.up.Store(true)
			// Reads resume only if Redis answered fast enough for them to succeed.
			if time.Since(start) <= s.cfg.ReadBudget+s.cfg.ReadBudget*time.Duration(len(beats)-1)/heartbeatsPerBudget {
				p.readFailures.Store(0)
			}
		},
	})
	// Unless it is told to reload, a cluster client keeps calling a failed primary for many seconds.
	if s.link.cluster != nil && slices.ContainsFunc(beats, func(b Beat) bool { return b.Err != nil }) {
		s.link.cluster.ReloadState(context.Background())
	}
}

// noteOtherCount records whether a heartbeat found nodes with another partition
// count. When they first appear, writes are held for one bound: see
// Store.holdWritesUntil.
func (s *Store) noteOtherCount(p *partition, otherCount bool) {
	if p.otherCount.Swap(otherCount) || !otherCount {
		return
	}
	until := time.Now().Add(s.cfg.Bound)
	s.holdWritesUntil.Store(&until)
}

// heartbeatsPerBudget is how many heartbeats in one pipeline take as long as one more read.
const heartbeatsPerBudget = 64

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
	if s.link.cluster == nil || !s.locating.CompareAndSwap(false, true) {
		return
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer s.locating.Store(false)
		ctx, cancel := context.WithTimeout(context.Background(), max(minTimeout, s.cfg.WriteBudget))
		defer cancel()
		for i := range s.parts {
			addr, err := s.link.locate(ctx, s.parts[i].record)
			if err != nil {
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
