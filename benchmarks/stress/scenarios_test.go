package stress

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"time"
)

// A scenario scores nothing for a contender that cannot play it.
type scenario struct {
	name, title string
	play        func(*run)
}

var scenarios = []scenario{
	{"frozen", "10,000 warm keys, 10,000 reads a second, two nodes. Redis freezes for 1.5 s; loads after the thaw.", frozenRedis},
	{"paused", "The same, but Redis is healthy and the process is paused for 1.5 s.", pausedProcess},
	{"starved", "The same keys on one node. 500 goroutines on one core each use 1 ms of CPU for 10 reads.", starvedProcess},
	{"flash", "Four nodes each read one key 200 times a second for 3 s. It is invalidated every 5 ms, and a load takes 20 ms.", flashSale},
	{"slow", "A load takes 3 s. 200 callers arrive on four nodes meanwhile, and something unrelated is invalidated every 20 ms.", slowLoad},
	{"large", "100 concurrent reads of 1 MiB values that Redis holds.", largeValues},
	{"handshake", "Connecting takes 150 ms. 30 reads of values that Redis holds, one every 100 ms.", slowHandshake},
	{"start", "30 caches are made on one client while Redis is frozen. The latency is that of all together.", startWhileFrozen},
	{"batch", "One batch of 100,000 keys with a 2 s loader; then the loads of a second node that reads them.", hugeBatch},
}

const (
	warmKeys = 10_000
	stall    = 1500 * time.Millisecond
)

// steadyReads reads warm keys on two nodes, before, during and after a disturbance.
func steadyReads(r *run, disturb func()) {
	nodes, keys := r.nodes(2), makeKeys(warmKeys/r.shrink)
	r.warm(nodes, keys)
	wait := meanwhile(func() {
		every(100*time.Microsecond*time.Duration(r.shrink), r.scaled(6*time.Second), func(i int, due time.Time) {
			r.read(nodes[i%2], keys[rand.N(len(keys))], due)
		})
	})
	defer wait()
	time.Sleep(r.scaled(time.Second))
	disturb()
}

func frozenRedis(r *run) {
	steadyReads(r, func() {
		r.server.Freeze()
		time.Sleep(r.scaled(stall))
		r.server.Thaw()
		r.loads.Store(0)
	})
}

func pausedProcess(r *run) {
	steadyReads(r, func() {
		r.check(exec.Command("sh", "-c", fmt.Sprintf("kill -STOP %[1]d; sleep %[2]g; kill -CONT %[1]d", os.Getpid(), r.scaled(stall).Seconds())).Run())
	})
}

func starvedProcess(r *run) {
	nodes, keys := r.nodes(1), makeKeys(warmKeys/r.shrink)
	r.warm(nodes, keys)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	var workers sync.WaitGroup
	end := time.Now().Add(r.scaled(8 * time.Second))
	for range 500 / r.shrink {
		workers.Go(func() {
			for more := true; more; more = time.Now().Before(end) {
				for start := time.Now(); time.Since(start) < time.Millisecond; {
					continue
				}
				for range 10 {
					r.read(nodes[0], keys[rand.N(len(keys))], time.Now())
				}
			}
		})
	}
	workers.Wait()
}

func flashSale(r *run) {
	nodes, length := r.nodes(4), r.scaled(3*time.Second)
	r.loadTime.Store(int64(20 * time.Millisecond))
	defer meanwhile(func() {
		every(5*time.Millisecond, length, func(i int, _ time.Time) { _ = nodes[i%4].invalidate(context.Background(), "hot") })
	})()
	every(time.Second/800, length, func(i int, due time.Time) { r.read(nodes[i%4], "hot", due) })
}

func slowLoad(r *run) {
	nodes, length := r.nodes(4), r.scaled(3*time.Second)
	r.loadTime.Store(int64(length))
	defer meanwhile(func() {
		every(20*time.Millisecond, length, func(i int, _ time.Time) { _ = nodes[i%4].invalidateOther(context.Background()) })
	})()
	every(length/200, length, func(i int, due time.Time) { r.read(nodes[i%4], "slow", due) })
}

func largeValues(r *run) {
	r.padding = strings.Repeat("x", 1<<20)
	nodes, keys := r.nodes(2), makeKeys(100/r.shrink)
	r.warm(nodes[:1], keys)
	var readers sync.WaitGroup
	start := time.Now()
	for _, key := range keys {
		readers.Go(func() { r.read(nodes[1], key, start) })
	}
	readers.Wait()
}

func slowHandshake(r *run) {
	keys := makeKeys(30)
	r.warm(r.nodes(1), keys)
	r.connectTime = r.scaled(150 * time.Millisecond)
	n := r.open(r)
	every(r.scaled(100*time.Millisecond), r.scaled(3*time.Second), func(i int, due time.Time) { r.read(n, keys[i], due) })
}

func startWhileFrozen(r *run) {
	n := r.open(r)
	if n.another == nil {
		return
	}
	r.server.Freeze()
	defer r.server.Thaw()
	start := time.Now()
	for i := range 30 / r.shrink {
		n.another("cache" + strconv.Itoa(i))
	}
	r.score(time.Since(start), nil)
}

func hugeBatch(r *run) {
	nodes, keys := r.nodes(2), makeKeys(100_000/r.shrink)
	if nodes[0].getMany == nil {
		return
	}
	r.loadTime.Store(int64(r.scaled(2 * time.Second)))
	start := time.Now()
	_, err := nodes[0].getMany(context.Background(), keys)
	r.score(time.Since(start), err)

	r.loads.Store(0)
	rows, err := nodes[1].getMany(context.Background(), keys)
	if r.check(err); len(rows) != len(keys) {
		r.tb.Errorf("%s gave %d rows for %d keys", r.name, len(rows), len(keys))
	}
}
