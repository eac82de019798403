package following

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/integration_test/internal/history"
	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered"
)

var topologies = map[string]func(testing.TB) []*testserver.Server{
	"strict": func(tb testing.TB) []*testserver.Server {
		return []*testserver.Server{testserver.Profile{Strict: true}.Start(tb)}
	},
	"cluster": func(tb testing.TB) []*testserver.Server { return testserver.StartPrimaries(tb, 2) },
}

// checker holds every read against the commits, while faults come one after another.
func checker(s *site) {
	for name, start := range topologies {
		if *long || (name == "cluster") == (s.Dialect == "postgres") {
			s.t.Run(name, func(t *testing.T) {
				s := newSite(t, s.Dialect, s.server)
				r := &run{site: s, servers: start(t), began: time.Now(), seed: cmp.Or(*seed, rand.Uint64())}
				s.Redis = nil
				for _, server := range r.servers {
					s.Redis = append(s.Redis, server.Addr)
				}
				r.check()
			})
		}
	}
}

// A run is one history.
type run struct {
	*site
	servers []*testserver.Server
	leader  *leader
	fleets  []*fleet
	began   time.Time
	seed    uint64
	writes  [keys][]history.Write // each key has one writer

	mu    sync.Mutex
	reads map[string][][]history.Read // by reading
}

func (r *run) now() history.Time { return time.Since(r.began) }

func (r *run) problems() []string { return append(r.fleets[0].problems(), r.fleets[1].problems()...) }

func (r *run) check() {
	t := r.t
	t.Logf("seed %d", r.seed)
	r.reads = map[string][][]history.Read{}
	hitsOf := map[string]*atomic.Int64{}
	r.exec("DELETE FROM items")
	for id := range keys {
		r.write(id, false, nil)
	}
	r.leader = r.startLeader(orders{Checker: true})

	ctx, stop := context.WithCancel(t.Context())
	var workers sync.WaitGroup
	defer workers.Wait()
	defer stop()
	for node := range 2 {
		f, err := newFleet(r.db, r.newClient())
		require.NoError(t, err)
		t.Cleanup(f.close)
		r.follow(f.tables)
		r.fleets = append(r.fleets, f)
		for name, read := range f.readings {
			hits := cmp.Or(hitsOf[name], new(atomic.Int64))
			hitsOf[name] = hits
			workers.Go(func() { r.keepReading(ctx, node, name, read, hits) })
		}
	}
	writing, stopWriting := context.WithCancel(ctx)
	defer stopWriting()
	for id := range keys {
		workers.Go(func() { r.keepWriting(writing, id) })
	}
	injected := r.injectFaults()
	stopWriting()
	// Reading only from the database would keep the bound too, so the hits must come back.
	for name, hits := range hitsOf {
		before := hits.Load()
		r.eventually("hits for "+name, func() bool { return hits.Load() > before })
	}
	stop()
	workers.Wait()

	total, hits := 0, 0
	for name, reads := range r.reads {
		h := history.History{Bound: bound, Writes: r.writes[:], Reads: reads}
		violations := h.Check()
		assert.Empty(t, violations[:min(len(violations), 3)], "%s: %d violations", name, len(violations))
		total, hits = total+len(slices.Concat(reads...)), hits+int(hitsOf[name].Load())
	}
	t.Logf("%d reads, of which %d hits, %d commits and %d faults", total, hits, len(slices.Concat(r.writes[:]...)), injected)
}

func (r *run) keepReading(ctx context.Context, node int, name string, read reading, hits *atomic.Int64) {
	var reads []history.Read
	pause := bound / 20
	if name == "checked" { // each is a script, and the checker must not swamp a Redis on a busy machine
		pause = bound / 4
	}
	for began := time.Now(); ctx.Err() == nil; began = time.Now() {
		for id := range keys {
			start := r.now()
			text, source, err := read(ctx, int64(id))
			if err != nil && !errors.Is(err, tiered.ErrNotFound) {
				continue // the database is away
			}
			version, _ := strconv.Atoi(text) // a missing row gives history.Missing
			reads = append(reads, history.Read{Start: start, End: r.now(), Version: int32(version), Key: uint16(id), Node: uint8(node)})
			if source == tiered.SourceLocal || source == tiered.SourceRedis {
				hits.Add(1)
			}
		}
		time.Sleep(min(pause+2*time.Since(began), 2*bound))
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.reads[name] = append(r.reads[name], reads)
}

// keepWriting changes the first keys often. It leaves the last ones alone for several
// bounds, so that one lost invalidation is not hidden by the next.
func (r *run) keepWriting(ctx context.Context, id int) {
	random := rand.New(rand.NewPCG(r.seed, uint64(id)))
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Duration(random.Int64N(int64(id*id+8) * int64(bound) / 16))):
		}
		switch n := random.IntN(40); {
		case n < 4:
			_ = execOn(r.db, "BEGIN", fmt.Sprint("UPDATE items SET version = -1 WHERE id = ", id), "ROLLBACK")
		case n == 4 && id > keys/2:
			r.write(id, false, r.logLess[random.IntN(len(r.logLess))])
		default:
			r.write(id, n >= 34, nil)
		}
	}
}

// write makes a key's next version, and tries until the database has it.
func (r *run) write(id int, deletes bool, settings []string) {
	version := len(r.writes[id]) + 1
	remove := fmt.Sprint("DELETE FROM items WHERE id = ", id)
	statements := []string{fmt.Sprintf("UPDATE items SET version = %d WHERE id = %d", version, id)}
	if deletes {
		statements = []string{remove}
	} else if version == 1 || r.writes[id][version-2].Deleted {
		statements = []string{"BEGIN", remove, fmt.Sprintf("INSERT INTO items (id, version) VALUES (%d, %d)", id, version), "COMMIT"}
	}
	db := r.db
	if settings != nil {
		db, statements = r.sessions, slices.Concat(settings, statements)
	}
	began := r.now()
	for err := execOn(db, statements...); err != nil; err = execOn(db, statements...) {
		if r.now()-began > patience {
			r.t.Errorf("a write keeps failing: %v", err)
			return
		}
		time.Sleep(50 * time.Millisecond)
	}
	// No cache is ever told, so the bound counts from the commit.
	at := r.now()
	r.writes[id] = append(r.writes[id], history.Write{Deleted: deletes, Began: began, Committed: at, Reached: at, Abandoned: true})
}
