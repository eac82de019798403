package remote

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/tiercache/tiercache/invalidation"
	"github.com/tiercache/tiercache/versioning"
)

// A Beat is one partition's heartbeat: what to tell Redis, and then its answer.
type Beat struct {
	Partition int
	// Cleared is the Departed of an earlier heartbeat. The caller sets it once it
	// has cleared every partition, and Redis then stops reporting those counts.
	Cleared string
	// CleanAt is a time at which the node had no write waiting for the partition's
	// server. It is zero if the node has some.
	CleanAt time.Time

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
	// Roster tells of the other nodes. It is known only if the first partition on
	// the same server has a heartbeat in the same call.
	Roster versioning.Roster
}

// Beat sends heartbeats and fills in their answers. One that succeeds lets
// calls to its partition resume. A partition must have one heartbeat at a time.
//
// A heartbeat is a script. But on a cluster, one script shows that a server is still the
// primary that it was, and a plain read of the head will do for its other partitions.
func (s *Store) Beat(beats []Beat) {
	var scripts, others []*Beat
	first := map[string]*Beat{} // by server
	for i := range beats {
		b, p := &beats[i], &s.parts[beats[i].Partition]
		switch {
		case s.keepsRoster(b.Partition):
			first[p.serverAddr()], scripts = b, append(scripts, b)
		case s.needsScript(p):
			scripts = append(scripts, b)
		default:
			others = append(others, b)
		}
	}
	firstOf := func(b *Beat) *Beat { return first[s.parts[b.Partition].serverAddr()] }
	unchanged := s.beatByScript(scripts, func(b *Beat) bool { return firstOf(b) == b })

	var heads []*Beat
	scripts = nil
	for _, b := range others {
		switch f := firstOf(b); {
		case unchanged[f] && !s.needsScript(&s.parts[b.Partition]):
			heads = append(heads, b)
		case f != nil && f.Err != nil && !isAnswer(f.Err): // the server is not waited for again
			b.Err = f.Err
			s.parts[b.Partition].noteOutcome(classHeartbeat, b.Err)
		default:
			scripts = append(scripts, b)
		}
	}
	s.beatByScript(append(scripts, s.beatByHead(heads)...), func(*Beat) bool { return false })

	for i := range beats {
		if b, f := &beats[i], firstOf(&beats[i]); b.Err != nil {
			s.parts[b.Partition].lastScript.Store(nil)
		} else if f != nil {
			b.Roster = f.Roster
		}
	}
	s.followPrimaries(beats)
}

// followPrimaries makes the client look for a new primary if there may be one. Left to
// itself, it can keep calling the old one for many seconds.
func (s *Store) followPrimaries(beats []Beat) {
	if cluster := s.link.servers.Cluster; cluster != nil && slices.ContainsFunc(beats, func(b Beat) bool { return b.Err != nil }) {
		cluster.ReloadState(context.Background())
	}
	// A server without INFO may not tell that a replica has left it, so it is always in doubt.
	if slices.ContainsFunc(beats, func(b Beat) bool { return b.Settling || b.Roster.Anonymous }) {
		s.link.askSentinel(min(versioning.BeatInterval(s.cfg.Bound), time.Second) / 2)
	}
}

// A scriptBeat is what held at a partition's last heartbeat by script.
type scriptBeat struct {
	term   uint64
	server string
	way    invalidation.Way
	due    time.Time // when a script is needed anyway, to renew TTLs and the way
}

// scriptEvery is the longest time between a partition's heartbeats by script.
const scriptEvery = time.Minute

// needsScript reports whether a partition's head cannot stand in for its heartbeat. Off a
// cluster a replica would answer too, and a filter needs heartbeats in each partition.
func (s *Store) needsScript(p *partition) bool {
	if !s.link.servers.Sharded() || s.link.readsReplicas() || s.cfg.Filter {
		return true
	}
	last, differed := p.lastScript.Load(), s.countsDiffer.Load()
	return last == nil || last.server != p.serverAddr() || last.way != s.currentWay() || time.Now().After(last.due) ||
		!p.up.Load() || differed != nil && time.Since(*differed) < s.cfg.Bound
}

// beatByScript runs heartbeat.lua, and returns the beats that found the same term on
// the same server as the last time, and nothing amiss.
func (s *Store) beatByScript(beats []*Beat, reports func(*Beat) bool) (unchanged map[*Beat]bool) {
	recovery, start, way := versioning.Recovery(s.cfg.Bound), time.Now(), s.currentWay()
	unchanged = map[*Beat]bool{}
	s.do(&s.specs.heartbeat, batch{
		items:     len(beats),
		partition: func(i int) int { return beats[i].Partition },
		item: func(a *arguments, i int) {
			b := beats[i]
			a.number(int64(len(s.parts)))
			a.number(millis(s.cfg.Bound + recovery))
			a.text(b.Cleared)
			a.number(millis(recovery))
			a.number(millis(s.cfg.Bound))
			a.text(s.listing, s.node)
			switch {
			case !reports(b):
				a.text("")
			case b.CleanAt.IsZero():
				a.number(0)
			default:
				a.number(s.parts[b.Partition].clock.at(b.CleanAt))
			}
		},
		done: func(i int, r result) {
			b, p := beats[i], &s.parts[beats[i].Partition]
			if b.Err = r.err; r.fields == nil {
				return
			}
			b.read(p, r)
			s.link.replicas.want(b.Roster.Anonymous)
			s.noteOtherCount(p, b.Rival != 0)
			s.noteBeat(p, start, len(beats))

			now, next := time.Now(), (*scriptBeat)(nil)
			if b.Rival != 0 || b.Departed != "" {
				s.countsDiffer.Store(&now)
			} else if !b.Settling {
				next = &scriptBeat{r.at.Term, p.serverAddr(), way, now.Add(scriptEvery/2 + rand.N(scriptEvery/2))}
			}
			last := p.lastScript.Swap(next)
			unchanged[b] = next != nil && last != nil && last.term == next.term && last.server == next.server
		},
	})
	return unchanged
}

// read fills in the answer from the script's reply.
func (b *Beat) read(p *partition, r result) {
	b.At, b.Settling, b.Orphaned = r.at, r.flag || r.deposed, p.witness.Settle(r.claims, r.at)
	b.Rival, b.Departed = int(number(r.fields[0])), r.fields[1]
	var fields [5]string
	cutFields(r.fields[2], fields[:])
	b.FilterTTL = duration(fields[0])
	p.clock.set(int64(number(fields[1])))
	b.Roster = versioning.Roster{Anonymous: fields[2] == "1", Age: duration(fields[3]), Complete: fields[4] == "1"}
}

// beatByHead reads heads, and returns the beats for which that was not enough. It names
// the guard so as to fail where a script would, and the record to keep it from eviction.
func (s *Store) beatByHead(beats []*Beat) (rest []*Beat) {
	start := time.Now()
	s.do(&s.specs.plainHead, batch{
		items:     len(beats),
		partition: func(i int) int { return beats[i].Partition },
		item: func(a *arguments, i int) {
			a.args = append(a.args, s.parts[beats[i].Partition].commonKeys[:2]...) // the record and the guard
		},
		done: func(i int, r result) {
			b, p := beats[i], &s.parts[beats[i].Partition]
			switch last := p.lastScript.Load(); {
			case r.err != nil:
				b.Err = r.err
			case r.fields == nil || last == nil || r.at.Term != last.term:
				rest = append(rest, b)
			default:
				b.At = r.at
				s.noteBeat(p, start, len(beats))
			}
		},
	})
	return rest
}

// noteBeat lets calls to a partition resume, after one of n heartbeats sent at start has
// succeeded. Reads resume only if Redis answered fast enough for them to succeed.
func (s *Store) noteBeat(p *partition, start time.Time, n int) {
	p.up.Store(true)
	if time.Since(start) <= s.cfg.ReadBudget+s.cfg.ReadBudget*time.Duration(n-1)/heartbeatsPerBudget {
		p.readFailures.Store(0)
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
