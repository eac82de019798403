package integration

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/integration_test/internal/peer"
	"github.com/tiercache/tiercache/internal/release"
	"github.com/tiercache/tiercache/internal/testserver"
)

// buildReleasedNode builds package peer on the released library, with the
// release's own dependencies, and returns the program's path.
func buildReleasedNode(t *testing.T) string {
	testserver.Require(t)
	const source = "internal/peer"
	dir := filepath.Join(release.Require(t), "integration_test")
	require.NoError(t, os.RemoveAll(filepath.Join(dir, source)))
	require.NoError(t, os.CopyFS(filepath.Join(dir, source), os.DirFS(source)))

	program := filepath.Join(t.TempDir(), "released-node.exe")
	build := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-o", program, "./"+source+"/serve")
	build.Dir, build.Env = dir, append(os.Environ(), "GOWORK=off")
	output, err := build.CombinedOutput()
	require.NoError(t, err, "%s", output)
	return program
}

// A remoteControl passes a request to a node and returns its reply.
type remoteControl func(peer.Request) peer.Reply

// A pair is a released node, in a process of its own, and one of today's on the same Redis.
type pair struct {
	redis            *testserver.Server
	released, todays remoteControl
	caches           atomic.Int64 // opened so far
}

func startPair(t *testing.T, releasedNode string) *pair {
	p := &pair{redis: testserver.Start(t)}
	p.released = startProcess(t, exec.Command(releasedNode, p.redis.Addr))
	node := peer.New(p.redis.Addr)
	t.Cleanup(func() { assert.NoError(t, node.Close()) })
	p.todays = func(req peer.Request) peer.Reply { return node.Do(t.Context(), req) }
	return p
}

func startProcess(t *testing.T, cmd *exec.Cmd) remoteControl {
	child := testserver.StartChild(t, cmd)
	var turn sync.Mutex
	requests, replies := json.NewEncoder(child.In), json.NewDecoder(child.Out)
	return func(req peer.Request) (reply peer.Reply) {
		turn.Lock()
		defer turn.Unlock()
		err := requests.Encode(req)
		if err == nil {
			err = replies.Decode(&reply)
		}
		if err != nil {
			reply.Err = "the process did not answer: " + err.Error()
		}
		return reply
	}
}

// bothWays runs a test twice, with the versions in either role. Each run has a
// new cache over an empty database, and both nodes are healthy when it starts.
func (p *pair) bothWays(t *testing.T, name string, spec peer.Spec, test func(t *testing.T, from, to side)) {
	for direction, nodes := range map[string][2]remoteControl{
		"released to today's": {p.released, p.todays},
		"today's to released": {p.todays, p.released},
	} {
		t.Run(name+"/"+direction, func(t *testing.T) {
			t.Parallel()
			spec := spec
			spec.Name, spec.Database = fmt.Sprint("cache", p.caches.Add(1)), peer.Database(t.TempDir())
			sides := []side{{t, nodes[0], spec}, {t, nodes[1], spec}}
			for _, s := range sides {
				s.do(peer.Open, 0)
				eventually(t, "a healthy node", func() bool { return !s.do(peer.Status, 0).Degraded })
			}
			test(t, sides[0], sides[1])
		})
	}
}

// A side is one cache on one node of a pair. Its methods fail the test on an
// error, and once the cache has met a value or a message that it cannot read.
type side struct {
	t    *testing.T
	node remoteControl
	peer.Spec
}

func (s side) send(req peer.Request) peer.Reply {
	s.t.Helper()
	req.Spec = s.Spec
	reply := s.node(req)
	require.Empty(s.t, reply.Err, req.Op)
	require.Zero(s.t, reply.Garbled, "unreadable values or messages")
	return reply
}

func (s side) do(op peer.Op, id int) peer.Reply {
	s.t.Helper()
	return s.send(peer.Request{Op: op, ID: id})
}

// write returns once Redis has been told.
func (s side) write(op peer.Op, id int, text string) {
	s.t.Helper()
	s.send(peer.Request{Op: op, ID: id, Text: text})
	eventually(s.t, "the write to reach Redis", func() bool { return !s.do(peer.Status, 0).Deferred })
}

// cache reads rows until both tiers hold them.
func (s side) cache(ids ...int) {
	s.t.Helper()
	for _, id := range ids {
		eventually(s.t, "a row in both tiers", func() bool {
			s.do(peer.Lookup, id)
			held := s.do(peer.Inspect, id)
			return held.InLocal && held.InRedis
		})
	}
}
