package following

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"runtime/metrics"
	"sync/atomic"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/follow"
)

// leaderEnv makes the test binary a node of its own, which can be killed or frozen. It holds its orders, as JSON.
const leaderEnv = "TIERCACHE_TEST_LEADER_ORDERS"

type orders struct {
	Place   place
	Checker bool // it has the checker's caches, and not the one of site.node
}

// A status is a line of a leader's output.
type status struct {
	follow.Stats
	PeakHeap uint64
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

// runLeader has one rule more than the test's own nodes, so it takes the lead whenever it runs.
func runLeader(encoded string) {
	var o orders
	must(0, json.Unmarshal([]byte(encoded), &o))
	db, client := dialects[o.Place.Dialect].open(o.Place.Address), o.Place.client()
	tables := follow.Tables{}
	if o.Checker {
		tables = must(newFleet(db, client)).tables
	} else {
		tables["items"] = []follow.Rule{follow.Key(must(tiered.New(optionsOf(db, client, "item", itemName))), "id")}
	}
	tables["items"] = append(tables["items"], follow.Clear(must(tiered.New(optionsOf(db, client, "spare", itemName)))))
	f := must(follow.Start(context.Background(), o.Place.followOptions(tables)))

	var last status
	heap := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for range time.Tick(5 * time.Millisecond) {
		metrics.Read(heap)
		now := status{f.Stats(), max(last.PeakHeap, heap[0].Value.Uint64())}
		if now.Lag = 0; now != last {
			last = now
			fmt.Println(string(must(json.Marshal(now))))
		}
	}
}

type leader struct {
	site    *site
	process *os.Process
	kill    func()
	latest  atomic.Pointer[status]
}

// startLeader returns once the process has taken the lead.
func (s *site) startLeader(o orders) *leader {
	o.Place = s.place
	cmd := exec.Command(must(os.Executable()))
	out, in := io.Pipe()
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), leaderEnv+"="+string(must(json.Marshal(o)))), in, os.Stderr
	exited, err := testserver.Spawn(cmd)
	require.NoError(s.t, err)
	l := &leader{site: s, process: cmd.Process, kill: func() {
		_ = cmd.Process.Kill()
		<-exited
		_ = in.Close()
	}}
	s.t.Cleanup(l.kill)
	l.latest.Store(new(status))
	go func() {
		for lines := bufio.NewScanner(out); lines.Scan(); {
			if now := new(status); json.Unmarshal(lines.Bytes(), now) == nil {
				l.latest.Store(now)
			}
		}
	}()
	s.eventually("the process to lead", func() bool {
		select {
		case <-exited:
			s.t.Fatal("the process ended")
		default:
		}
		return l.status().Leading
	})
	return l
}

func (l *leader) status() *status { return l.latest.Load() }
func (l *leader) freeze()         { testserver.Freeze(l.site.t, l.process) }
func (l *leader) thaw()           { testserver.Thaw(l.site.t, l.process) }
