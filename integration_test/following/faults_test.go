package following

import (
	"math/rand/v2"
	"time"

	"github.com/tiercache/tiercache/internal/testserver"
)

// A fault is given one of the Redis servers.
type fault struct {
	name   string
	inject func(*run, *testserver.Server)
}

// outlast is long enough for a stale value to show, and for a leader to be replaced.
func outlast() { time.Sleep(2 * bound) }

var faults = []fault{
	{"leader killed", func(r *run, _ *testserver.Server) { r.withoutLeader(outlast) }},
	{"leader frozen", func(r *run, _ *testserver.Server) {
		r.leader.freeze()
		outlast()
		r.leader.thaw()
	}},
	{"log lost", func(r *run, _ *testserver.Server) {
		// With Redis frozen too, no other node can take the lead meanwhile.
		r.withoutLeader(func() {
			for _, server := range r.servers {
				server.Freeze()
				defer server.Thaw()
			}
			r.loseLog(r.site)
		})
	}},
	{"commit held", func(r *run, _ *testserver.Server) {
		release := r.hold(r.site, "INSERT INTO items (id) SELECT GREATEST(MAX(id), 100) + 1 FROM items")
		outlast()
		release()
	}},
	{"column added", func(r *run, _ *testserver.Server) {
		r.exec("ALTER TABLE items ADD COLUMN extra INT", "ALTER TABLE items DROP COLUMN extra")
	}},
	{"database restarted", func(r *run, _ *testserver.Server) { r.server.Restart() }},
	{"Redis frozen", func(_ *run, server *testserver.Server) {
		server.Freeze()
		outlast()
		server.Thaw()
	}},
	{"Redis flushed", func(_ *run, server *testserver.Server) { server.Do("FLUSHALL") }},
	{"Redis rolled back, and the leader killed", func(r *run, server *testserver.Server) {
		server.Do("SAVE")
		time.Sleep(bound)
		r.withoutLeader(server.Restart)
	}},
}

func (r *run) withoutLeader(fn func()) {
	r.leader.kill()
	fn()
	r.leader = r.startLeader(orders{Checker: true})
}

// injectFaults goes through all the faults in a seeded order, and returns how many it injected.
func (r *run) injectFaults() (injected int) {
	random, rounds := rand.New(rand.NewPCG(r.seed, keys)), 1
	if *long {
		rounds = 3
	}
	// On a busy machine the next fault may come before the last is over.
	heal := func() {
		for began := time.Now(); r.problems() != nil && time.Since(began) < 5*bound; {
			time.Sleep(20 * time.Millisecond)
		}
		time.Sleep(bound + bound/4)
	}
	for range rounds {
		for _, i := range random.Perm(len(faults)) {
			heal()
			r.t.Logf("%v: %s", r.now().Round(time.Millisecond), faults[i].name)
			faults[i].inject(r, r.servers[random.IntN(len(r.servers))])
			injected++
		}
	}
	heal()
	return injected
}
