package testserver

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
)

// MasterName is the name under which the Sentinels know the primary.
const MasterName = "primary"

// Sentinel is a primary and a replica, watched by three Sentinels that fail
// over after two seconds of silence.
type Sentinel struct {
	// Servers holds the first primary, then its replica.
	Servers []*Server

	tb       testing.TB
	watchers []*Server
}

// StartSentinel starts the group and waits until it is able to fail over.
// The flags go to the primary and the replica.
func StartSentinel(tb testing.TB, flags ...string) *Sentinel {
	tb.Helper()
	primary, replica := Start(tb, flags...), Start(tb, flags...)
	replica.Do("REPLICAOF", host, primary.port)
	awaitSync(primary, replica)
	g := &Sentinel{Servers: []*Server{primary, replica}, tb: tb}
	for range 3 {
		g.watchers = append(g.watchers, startWatcher(tb, primary))
	}
	g.Settle()
	return g
}

func startWatcher(tb testing.TB, primary *Server) *Server {
	tb.Helper()
	s := newServer(tb)
	config := fmt.Sprintf(`port %[1]d
bind %[2]s
sentinel monitor %[3]s %[2]s %[4]d 2
sentinel down-after-milliseconds %[3]s 2000
sentinel failover-timeout %[3]s 4000
`, s.port, host, MasterName, primary.port)
	path := filepath.Join(s.dir, "sentinel.conf")
	if err := os.WriteFile(path, []byte(config), 0o600); err != nil {
		tb.Fatal(err)
	}
	s.args = []string{path, "--sentinel"}
	s.Restart()
	return s
}

// Addrs returns the addresses of the Sentinels.
func (g *Sentinel) Addrs() []string { return addrs(g.watchers) }

// Client returns a new client with default options, closed when the test ends.
func (g *Sentinel) Client() *redis.Client {
	client := redis.NewFailoverClient(&redis.FailoverOptions{MasterName: MasterName, SentinelAddrs: g.Addrs()})
	g.tb.Cleanup(func() { _ = client.Close() })
	return client
}

// Primary returns the server that the first Sentinel names as the primary.
func (g *Sentinel) Primary() *Server {
	g.tb.Helper()
	return g.namedBy(g.watchers[0])
}

// Replica returns the other server.
func (g *Sentinel) Replica() *Server {
	g.tb.Helper()
	if g.Primary() == g.Servers[0] {
		return g.Servers[1]
	}
	return g.Servers[0]
}

func (g *Sentinel) namedBy(watcher *Server) *Server {
	g.tb.Helper()
	addr, _ := watcher.Do("SENTINEL", "GET-MASTER-ADDR-BY-NAME", MasterName).StringSlice()
	if len(addr) == 2 && net.JoinHostPort(addr[0], addr[1]) == g.Servers[1].Addr {
		return g.Servers[1]
	}
	return g.Servers[0]
}

// Failover asks for a planned failover and waits until every Sentinel names the new primary.
func (g *Sentinel) Failover() {
	g.tb.Helper()
	next := g.Replica()
	await(g.tb, "a failover to begin", func() bool {
		return g.watchers[0].admin.Do(context.Background(), "SENTINEL", "FAILOVER", MasterName).Err() == nil
	})
	g.AwaitPrimary(next)
}

// AwaitPrimary waits until every Sentinel names s as the primary.
func (g *Sentinel) AwaitPrimary(s *Server) {
	g.tb.Helper()
	for _, watcher := range g.watchers {
		await(g.tb, "the promotion of "+s.Addr, func() bool { return g.namedBy(watcher) == s })
	}
}

// Settle makes the other server follow the primary, which the Sentinels would
// take some ten seconds to do, and waits until the group can fail over again.
// Both servers must be running.
func (g *Sentinel) Settle() {
	g.tb.Helper()
	// A failover may still be under way, or begin late, so each try starts over.
	var primary, replica *Server
	await(g.tb, "the Sentinels to agree on a primary that the other server follows", func() bool {
		primary, replica = g.Primary(), g.Replica()
		if slices.ContainsFunc(g.watchers, func(watcher *Server) bool { return !g.calm(watcher, primary) }) {
			return false
		}
		if primary.Info("role") != "master" {
			primary.Do("REPLICAOF", "NO", "ONE")
		}
		replica.Do("REPLICAOF", host, primary.port)
		return follows(primary, replica)
	})
	awaitSync(primary, replica)
}

// calm reports whether a Sentinel knows the whole group, names primary, and has no doubt of it.
func (g *Sentinel) calm(watcher, primary *Server) bool {
	state := redis.NewMapStringStringCmd(context.Background(), "SENTINEL", "MASTER", MasterName)
	return watcher.admin.Process(context.Background(), state) == nil && state.Val()["flags"] == "master" &&
		g.namedBy(watcher) == primary &&
		strings.HasSuffix(watcher.Info("master0"), "slaves=1,sentinels="+strconv.Itoa(len(g.watchers)))
}

func follows(primary, replica *Server) bool {
	return replica.Info("master_link_status") == "up" && strings.Contains(primary.Info("slave0"), "state=online")
}

// awaitSync waits until the replica has what the primary holds now.
func awaitSync(primary, replica *Server) {
	primary.tb.Helper()
	offset := func(s *Server) int {
		n, _ := strconv.Atoi(s.Info("master_repl_offset"))
		return n
	}
	want := offset(primary)
	await(primary.tb, replica.Addr+" to follow "+primary.Addr, func() bool {
		return follows(primary, replica) && offset(replica) >= want
	})
}

func addrs(servers []*Server) []string {
	list := make([]string, len(servers))
	for i, s := range servers {
		list[i] = s.Addr
	}
	return list
}
