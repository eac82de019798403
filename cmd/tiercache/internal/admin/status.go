package admin

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/show"
	"github.com/tiercache/tiercache/internal/keyspace"
	"github.com/tiercache/tiercache/versioning"
)

// A Status is what Redis shows of one cache.
type Status struct {
	Name       show.Name `json:"name"`
	Partitions []int     `json:"partitions"` // the counts in use, or else those last used
	Running    bool      `json:"running"`    // some node of any release has sent a heartbeat of late
	Nodes      []Node    `json:"nodes"`      // on the roster
	Bound      Seconds   `json:"bound_seconds"`

	Format int `json:"format"`
	// EarlierRelease means that nodes or scripts are at work which keep no roster.
	EarlierRelease bool        `json:"earlier_release"`
	Schemas        []show.Name `json:"schemas"` // in a sample of the values

	// WritesPerSecond counts a tag or a Clear once in each partition.
	WritesPerSecond float64 `json:"writes_per_second"`
	Settling        int     `json:"settling_partitions"` // that nodes do not read, just after a failover
	Error           string  `json:"error,omitempty"`     // why some partitions are left out
}

// A NodeState is what a node's reports to the roster show.
type NodeState string

// The states of a node.
const (
	Live     NodeState = "live"
	Silent   NodeState = "silent"   // it has stopped or is cut off, and may hold writes
	Deferred NodeState = "deferred" // it reports writes or marks that Redis lacks
)

// worstLast orders the states of a node that servers see differently.
var worstLast = []NodeState{Live, Silent, Deferred}

// A Node is one instance of a cache, under the random id that it has until it closes.
type Node struct {
	ID    show.Name `json:"id"`
	State NodeState `json:"state"`
	// Age is the time since it is known to have had no write waiting.
	Age Seconds `json:"age_seconds"`
}

// statusesAtOnce bounds the caches that are being read at one time.
const statusesAtOnce = 8

// Status reads each cache twice, with an interval between. It writes nothing.
func (a *Admin) Status(ctx context.Context, caches []Cache, interval time.Duration) ([]Status, error) {
	statuses, first := make([]Status, len(caches)), make([]map[int]reading, len(caches))
	each := func(do func(i int) error) {
		var reading errgroup.Group
		reading.SetLimit(statusesAtOnce)
		for i := range caches {
			reading.Go(func() error {
				if err := do(i); err != nil {
					statuses[i].Error = err.Error()
				}
				return nil
			})
		}
		_ = reading.Wait() // each cache has its own error
	}
	each(func(i int) (err error) {
		first[i], err = a.read(ctx, caches[i])
		return err
	})
	var schemas map[string]map[string]bool
	var sampling sync.WaitGroup
	sampling.Go(func() { schemas = a.sampleSchemas(ctx) })
	err := pause(ctx, interval)
	if sampling.Wait(); err != nil {
		return nil, err
	}
	each(func(i int) error {
		second, err := a.read(ctx, caches[i])
		statuses[i].describe(caches[i], first[i], second)
		statuses[i].Schemas = show.Names(slices.Sorted(maps.Keys(schemas[caches[i].Name])))
		return err
	})
	return statuses, ctx.Err()
}

// sampleSchemas returns the schemas of some values, by cache.
func (a *Admin) sampleSchemas(ctx context.Context) map[string]map[string]bool {
	schemas := map[string]map[string]bool{}
	// A search that fails or stops early only makes the sample smaller.
	_ = a.scan(ctx, "*", keyspace.Value("*"), min(a.ScanLimit, sampleKeys), func(k foundKey) bool {
		if schema, _, ok := keyspace.SplitValue(k.rest); ok {
			if schemas[k.cache] == nil {
				schemas[k.cache] = map[string]bool{}
			}
			schemas[k.cache][schema] = true
		}
		return true
	})
	return schemas
}

// describe fills in what two readings of a cache's partitions show.
func (s *Status) describe(cache Cache, first, second map[int]reading) {
	s.Name, s.Partitions = show.Name(cache.Name), cache.Counts
	if len(first) > 0 {
		r := first[slices.Min(slices.Collect(maps.Keys(first)))] // the counts were on this one's server, or it is down
		inUse := slices.DeleteFunc(slices.Clone(cache.Counts), func(count int) bool { return cache.inUseUntil[count].Before(r.now) })
		if s.Running = len(inUse) > 0; s.Running {
			s.Partitions = inUse
		}
	}
	nodes := map[string]Node{}
	for slot, r := range second {
		before := first[slot]
		if r.at.Epoch == before.at.Epoch && r.at.Seq > before.at.Seq {
			s.WritesPerSecond += float64(r.at.Seq-before.at.Seq) / r.takenAt.Sub(before.takenAt).Seconds()
		}
		if r.settling {
			s.Settling++
		}
		s.Format, s.Bound, s.EarlierRelease = max(s.Format, r.format), max(s.Bound, seconds(r.bound)), s.EarlierRelease || r.unstamped
		for id, score := range r.roster {
			node, other := Node{show.Name(id), stateOf(r, score, before.roster[id]), seconds(r.now.Sub(score))}, nodes[id]
			if cmp.Or(slices.Index(worstLast, node.State)-slices.Index(worstLast, other.State), cmp.Compare(node.Age, other.Age)) > 0 {
				nodes[id] = node
			}
			s.Running = s.Running || node.State != Silent
		}
	}
	s.Nodes = slices.AppendSeq([]Node{}, maps.Values(nodes))
	slices.SortFunc(s.Nodes, func(a, b Node) int { return cmp.Compare(a.ID, b.ID) })
}

// stateOf judges a node by its scores in two readings of a roster. A node with nothing
// deferred is scored at the time of its heartbeat, and one with something a bound before.
// A silent node's score soon is as old, but stands still.
func stateOf(r reading, score, before time.Time) NodeState {
	switch age := r.now.Sub(score); {
	case age < r.bound:
		return Live
	case !score.Equal(before) && age < r.bound+3*versioning.BeatInterval(r.bound):
		return Deferred
	}
	return Silent
}

// Warnings returns what an operator should know of.
func (s *Status) Warnings() (warnings []string) {
	for state, text := range map[NodeState]string{
		Deferred: "writes that Redis has not been told of are waiting on %s: %s",
		Silent:   "nothing has been heard from %s, which may be dead, or cut off with writes waiting: %s",
	} {
		var ids []show.Name
		for _, node := range s.Nodes {
			if node.State == state {
				ids = append(ids, node.ID)
			}
		}
		if ids != nil {
			warnings = append(warnings, fmt.Sprintf(text, show.Count(len(ids), "node"), show.List(ids, 10)))
		}
	}
	slices.Sort(warnings)
	switch {
	case !s.Running:
		return warnings
	case len(s.Partitions) > 1:
		warnings = append(warnings, "nodes disagree on the partition count, and read from the database until one is left")
	case s.Settling > 0:
		warnings = append(warnings, "the primary has just changed or lost a replica, so nodes read from the database for a moment")
	}
	if s.EarlierRelease {
		warnings = append(warnings, "nodes or scripts of an earlier release are at work; they are on no roster, and so are not counted")
	}
	return warnings
}
