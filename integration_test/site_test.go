package integration

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/integration_test/internal/history"
	"github.com/tiercache/tiercache/integration_test/internal/proxy"
	"github.com/tiercache/tiercache/internal/testserver"
)

// A site is one Redis deployment. One of mini, single, sentinel and cluster is set.
type site struct {
	t        *testing.T
	mini     *miniredis.Miniredis
	single   *testserver.Server
	sentinel *testserver.Sentinel
	cluster  *testserver.Cluster

	addrs          []string
	user, password string
	partitions     int                   // of its caches, unless they choose
	admin          redis.UniversalClient // goes through no proxy
	hosts          []*host
	outages        []history.Interval

	// released gives, by the name of a workload's cache, which of its nodes run the last release.
	released map[string][]int
}

// A host is what one process has: a client, and its own path to Redis.
type host struct {
	*proxy.Proxy
	client     redis.UniversalClient
	partitions int
}

// Nodes have a user of their own, so that a fault can take its rights away.
const appUser, appPassword = "app", "secret"

var appFlags = []string{"--user", appUser, "on", ">" + appPassword, "~*", "&*", "+@all"}

func onMiniredis(t *testing.T) *site {
	mini := miniredis.RunT(t)
	var clock sync.WaitGroup
	clock.Go(func() { // TTLs stand still in miniredis
		for last := now(); t.Context().Err() == nil; time.Sleep(20 * time.Millisecond) {
			step := now() - last
			mini.FastForward(step)
			last += step
		}
	})
	t.Cleanup(clock.Wait)
	admin := redis.NewClient(&redis.Options{Addr: mini.Addr()})
	t.Cleanup(func() { _ = admin.Close() })
	return &site{t: t, mini: mini, addrs: []string{mini.Addr()}, admin: admin}
}

// A layout is a topology, and the way to start it.
type layout struct {
	name     string
	topology topologies
	startAs  func(*testing.T, testserver.Profile) *site
}

var sites = []layout{{"single", single, singleAs}, {"sentinel", sentinel, sentinelAs}, {"cluster", cluster, clusterAs}}

// The profiles of server that the tests use.
var (
	plainRedis   = testserver.Profile{}
	strictRedis  = testserver.Profile{Strict: true}
	strictValkey = testserver.Profile{Strict: true, Valkey: true}

	strictProfiles = []testserver.Profile{strictRedis, strictValkey}
)

func (l layout) start(t *testing.T) *site { return l.startAs(t, plainRedis) }

func onSingle(t *testing.T) *site   { return singleAs(t, plainRedis) }
func onSentinel(t *testing.T) *site { return sentinelAs(t, plainRedis) }
func onCluster(t *testing.T) *site  { return clusterAs(t, plainRedis) }

// onFullCluster leaves caches their default partition count.
func onFullCluster(t *testing.T) *site {
	s := onCluster(t)
	s.partitions = 0
	return s
}

func singleAs(t *testing.T, p testserver.Profile) *site {
	return siteOfServer(t, p.Start(t, appFlags...))
}

func siteOfServer(t *testing.T, s *testserver.Server) *site {
	return &site{t: t, single: s, addrs: []string{s.Addr}, user: appUser, password: appPassword, admin: s.Client()}
}

func sentinelAs(t *testing.T, p testserver.Profile) *site {
	return siteOfGroup(t, p.StartSentinel(t, appFlags...))
}

func siteOfGroup(t *testing.T, g *testserver.Sentinel) *site {
	return &site{t: t, sentinel: g, addrs: g.Addrs(), user: appUser, password: appPassword, admin: g.Client()}
}

// clusterAs gives caches two partitions a shard, which spares a small machine
// most of the heartbeats.
func clusterAs(t *testing.T, p testserver.Profile) *site {
	c := p.StartCluster(t, appFlags...)
	return &site{t: t, cluster: c, addrs: c.Addrs(), user: appUser, password: appPassword, admin: c.Client(), partitions: 6}
}

// lend returns the same servers to a subtest, with no hosts yet.
func (s *site) lend(t *testing.T) *site {
	lent := *s
	lent.t, lent.hosts = t, nil
	return &lent
}

var basicSites = map[string]func(*testing.T) *site{"miniredis": onMiniredis, "redis-server": onSingle}

// onBoth runs a test on miniredis and on a real server.
func onBoth(t *testing.T, test func(*testing.T, *site)) {
	t.Parallel()
	for name, start := range basicSites {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, start(t))
		})
	}
}

// newHost returns a client that is told where Redis is and how to log in.
// Timeouts, retries and pools stay at go-redis's defaults.
func (s *site) newHost(tune ...func(*redis.UniversalOptions)) *host {
	h := &host{Proxy: proxy.New(s.t), partitions: s.partitions}
	options := &redis.UniversalOptions{Addrs: s.addrs, Username: s.user, Password: s.password, Dialer: h.Dial}
	if s.sentinel != nil {
		options.MasterName = testserver.MasterName
	}
	for _, f := range tune {
		f(options)
	}
	h.client = redis.NewUniversalClient(options)
	s.t.Cleanup(func() {
		h.Cut() // or Close would wait for a frozen server
		_ = h.client.Close()
	})
	return h
}

// readFromReplicas is an option of newHost. It does nothing on one server.
func (s *site) readFromReplicas(o *redis.UniversalOptions) {
	o.RouteRandomly, o.ReadOnly = s.sentinel != nil, s.cluster != nil
}

// host returns the i-th of the hosts that the site's caches share.
func (s *site) host(i int) *host {
	for len(s.hosts) <= i {
		s.hosts = append(s.hosts, s.newHost())
	}
	return s.hosts[i]
}

// servers returns every real server that holds data.
func (s *site) servers() []*testserver.Server {
	switch {
	case s.sentinel != nil:
		return s.sentinel.Servers
	case s.cluster != nil:
		return s.cluster.Servers
	}
	return []*testserver.Server{s.single}
}

// shard returns a primary, and its replica if it has one. Only a cluster looks at i.
func (s *site) shard(i int) (primary, replica *testserver.Server) {
	switch {
	case s.sentinel != nil:
		return s.sentinel.Primary(), s.sentinel.Replica()
	case s.cluster != nil:
		return s.cluster.Shard(i % 3)
	}
	return s.single, nil
}

func (s *site) doEverywhere(args ...any) {
	for _, server := range s.servers() {
		server.Do(args...)
	}
}

// settle waits until replicas follow their primaries again.
func (s *site) settle() {
	switch {
	case s.sentinel != nil:
		s.sentinel.Settle()
	case s.cluster != nil:
		s.cluster.Settle()
	}
}

// stop stops the one server.
func (s *site) stop() {
	if s.mini != nil {
		s.mini.Close()
	} else {
		s.single.Kill()
	}
}

// keys returns the names in Redis that match a pattern.
func (s *site) keys(pattern string) (keys []string) {
	s.t.Helper()
	if s.cluster == nil {
		keys, err := s.admin.Keys(context.Background(), pattern).Result()
		require.NoError(s.t, err)
		return keys
	}
	for i := range 3 {
		primary, _ := s.cluster.Shard(i)
		found, _ := primary.Do("KEYS", pattern).StringSlice()
		keys = append(keys, found...)
	}
	return keys
}

// key returns the one name in Redis that matches a pattern.
func (s *site) key(pattern string) string {
	s.t.Helper()
	keys := s.keys(pattern)
	require.Len(s.t, keys, 1, pattern)
	return keys[0]
}

func dropMessages(f proxy.Frame) proxy.Verdict { return proxy.Verdict{Drop: f.IsMessage()} }

// isWrite tells the scripts that publish from the rest.
func isWrite(f proxy.Frame) bool {
	return !f.FromServer && !f.Subscriber && f.Contains("\r\ncache-update:")
}

// detach stops a replica from hearing its primary, until reattach is called.
func detach(primary, replica *testserver.Server) (reattach func()) {
	replica.Do("CONFIG", "SET", "masteruser", "nobody", "masterauth", "wrong")
	primary.Do("CLIENT", "KILL", "TYPE", "replica")
	return func() { replica.Do("CONFIG", "SET", "masteruser", "", "masterauth", "") }
}

func (s *site) awaitPromotion(replica *testserver.Server) {
	if s.sentinel != nil {
		s.sentinel.AwaitPrimary(replica)
	}
	eventually(s.t, "a promotion", func() bool { return replica.Info("role") == "master" })
}

// failOver makes a planned failover of one shard.
func (s *site) failOver(shard int) {
	if s.sentinel != nil {
		s.sentinel.Failover()
		return
	}
	_, replica := s.shard(shard)
	client, asked := replica.Client(), now()-forever
	eventually(s.t, "a failover", func() bool {
		if now()-asked > 6*time.Second { // an attempt ends after five
			asked = now()
			client.ClusterFailover(context.Background())
		}
		return replica.Info("role") == "master"
	})
}

// shardOf returns the shard of a cluster that holds a key, which must exist.
func (s *site) shardOf(key string) int {
	slot := s.cluster.Slot(key)
	for i := range 3 {
		if primary, _ := s.shard(i); primary.Do("CLUSTER", "COUNTKEYSINSLOT", slot).Val() != int64(0) {
			return i
		}
	}
	s.t.Fatalf("no shard holds %s", key)
	return 0
}

// moveSlot moves a key's slot to the next shard.
func (s *site) moveSlot(key string) {
	shard := s.shardOf(key)
	from, _ := s.shard(shard)
	to, _ := s.shard(shard + 1)
	s.cluster.MoveSlot(s.cluster.Slot(key), from, to)
}
