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

// Sentinel is a primary and its replicas, watched by three Sentinels.
type Sentinel struct {
	// Servers holds the first primary, then its replicas.
	Servers []*Server

	tb       testing.TB
	watchers []*Server
}

// StartSentinel starts a group with one replica, which takes over after two
// seconds of silence, and waits until it is able to. The flags go to the primary
// and the replica.
func StartSentinel(tb testing.TB, flags ...string) *Sentinel {
	tb.Helper()
	return Profile{}.StartSentinel(tb, flags...)
}

// StartSentinel is the package's [StartSentinel] for servers of this profile.
func (p Profile) StartSentinel(tb testing.TB, flags ...string) *Sentinel {
	tb.Helper()
	return p.startGroup(tb, 1, flags, "down-after-milliseconds "+MasterName+" 2000", "failover-timeout "+MasterName+" 4000")
}

// StartStockSentinel starts a group with two replicas and every timer at its
// default, as users run it. It takes 30 seconds to notice a dead primary, and a
// replica waits five for a full copy, which draws out a planned failover.
func (p Profile) StartStockSentinel(tb testing.TB, flags ...string) *Sentinel {
	tb.Helper()
	g := p.startGroup(tb, 2, flags)
	for _, s := range g.Servers {
		s.Do("CONFIG", "SET", "repl-diskless-sync-delay", 5) // Start had set it to 0
	}
	return g
}

func (p Profile) startGroup(tb testing.TB, replicas int, flags []string, settings ...string) *Sentinel {
	tb.Helper()
	primary := p.Start(tb, flags...)
	g := &Sentinel{Servers: []*Server{primary}, tb: tb}
	for range replicas {
		replica := p.Start(tb, flags...)
		replica.Do("REPLICAOF", host, primary.port)
		g.Servers = append(g.Servers, replica)
	}
	for _, replica := range g.Servers[1:] {
		awaitSync(primary, replica)
	}
	if p.Strict {
		settings = append(settings, "rename-command "+MasterName+" INFO "+p.info())
	}
	for range 3 {
		g.watchers = append(g.watchers, startWatcher(tb, primary, settings))
	}
	g.Settle()
	return g
}

func startWatcher(tb testing.TB, primary *Server, settings []string) *Server {
	tb.Helper()
	s := Profile{Valkey: primary.profile.Valkey}.newServer(tb)
	config := fmt.Sprintf("port %d\nbind %s\nsentinel monitor %s %s %d 2\n", s.port, host, MasterName, host, primary.port)
	for _, setting := range settings {
		config += "sentinel " + setting + "\n"
	}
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

// Replica returns the first of the other servers.
func (g *Sentinel) Replica() *Server {
	g.tb.Helper()
	return g.others(g.Primary())[0]
}

func (g *Sentinel) others(primary *Server) []*Server {
	return slices.DeleteFunc(slices.Clone(g.Servers), func(s *Server) bool { return s == primary })
}

func (g *Sentinel) namedBy(watcher *Server) *Server {
	g.tb.Helper()
	addr, _ := watcher.Do("SENTINEL", "GET-MASTER-ADDR-BY-NAME", MasterName).StringSlice()
	for _, s := range g.Servers {
		if len(addr) == 2 && net.JoinHostPort(addr[0], addr[1]) == s.Addr {
			return s
		}
	}
	return g.Servers[0]
}

// Failover asks for a planned failover and waits until every Sentinel names the new primary.
func (g *Sentinel) Failover() {
	g.tb.Helper()
	old := g.Primary()
	await(g.tb, "a failover to begin", func() bool {
		return g.watchers[0].admin.Do(context.Background(), "SENTINEL", "FAILOVER", MasterName).Err() == nil
	})
	await(g.tb, "a new primary", func() bool { return g.Primary() != old })
	g.AwaitPrimary(g.Primary())
}

// AwaitPrimary waits until every Sentinel names s as the primary.
func (g *Sentinel) AwaitPrimary(s *Server) {
	g.tb.Helper()
	for _, watcher := range g.watchers {
		await(g.tb, "the promotion of "+s.Addr, func() bool { return g.namedBy(watcher) == s })
	}
}

// Settle makes the other servers follow the primary, which the Sentinels would
// take some ten seconds to do, and waits until the group can fail over again.
// All servers must be running.
func (g *Sentinel) Settle() {
	g.tb.Helper()
	// A failover may still be under way, or begin late, so each try starts over.
	var primary *Server
	await(g.tb, "the Sentinels to agree on a primary that the other servers follow", func() bool {
		primary = g.Primary()
		if slices.ContainsFunc(g.watchers, func(watcher *Server) bool { return !g.calm(watcher, primary) }) {
			return false
		}
		if primary.Info("role") != "master" {
			primary.Do("REPLICAOF", "NO", "ONE")
		}
		return !slices.ContainsFunc(g.others(primary), func(replica *Server) bool {
			replica.Do("REPLICAOF", host, primary.port)
			return !follows(primary, replica)
		})
	})
	for _, replica := range g.others(primary) {
		awaitSync(primary, replica)
	}
}

// calm reports whether a Sentinel knows the whole group, names primary, and has no doubt of it.
func (g *Sentinel) calm(watcher, primary *Server) bool {
	state := redis.NewMapStringStringCmd(context.Background(), "SENTINEL", "MASTER", MasterName)
	return watcher.admin.Process(context.Background(), state) == nil && state.Val()["flags"] == "master" &&
		g.namedBy(watcher) == primary &&
		strings.HasSuffix(watcher.Info("master0"), fmt.Sprintf("slaves=%d,sentinels=%d", len(g.Servers)-1, len(g.watchers)))
}

func follows(primary, replica *Server) bool {
	online := fmt.Sprintf("port=%d,state=online", replica.port)
	return replica.Info("master_link_status") == "up" && strings.Contains(primary.Info("slave0")+primary.Info("slave1"), online)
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
