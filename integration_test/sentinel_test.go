package integration

import (
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/internal/testserver"
)

// With two replicas and default timers, the Sentinel that leads a planned failover
// announces it some seconds after the others. Its clients stay with the old
// primary, which still takes writes, while the others write to the new one.
func TestPlannedFailoverOfAStockSentinelGroupKeepsThePromise(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		profile   testserver.Profile
		wrap      func(redis.UniversalClient) redis.UniversalClient
		replicas  bool // the client reads from them, and so is a ClusterClient
		onlyIfAll bool // it needs -long
	}{
		"bare client":            {},
		"embedded interface":     {wrap: inInterface},
		"strict Valkey":          {profile: strictValkey},
		"embedded pointer":       {wrap: inPointer, onlyIfAll: true},
		"client of replicas":     {replicas: true, onlyIfAll: true},
		"strict Redis, embedded": {profile: strictRedis, wrap: inInterface, onlyIfAll: true},
		"Valkey with no limits":  {profile: testserver.Profile{Valkey: true}, onlyIfAll: true},
	} {
		if c.onlyIfAll && !*long {
			continue
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := siteOfGroup(t, c.profile.StartStockSentinel(t, appFlags...))
			for _, addr := range s.addrs { // each node asks a different Sentinel
				h := s.newHost(func(o *redis.UniversalOptions) { o.Addrs, o.RouteRandomly = []string{addr}, c.replicas })
				if c.wrap != nil {
					h = h.wrapped(c.wrap)
				}
				s.hosts = append(s.hosts, h)
			}
			testFault(t, s, plannedFailover)
		})
	}
}
