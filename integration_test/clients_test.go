package integration

import (
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered"
)

func inInterface(client redis.UniversalClient) redis.UniversalClient {
	return struct{ redis.UniversalClient }{client}
}

func inPointer(client redis.UniversalClient) redis.UniversalClient {
	switch client := client.(type) {
	case *redis.ClusterClient:
		return struct{ *redis.ClusterClient }{client}
	case *redis.Ring:
		return struct{ *redis.Ring }{client}
	case *redis.MultiDBClient:
		return struct{ *redis.MultiDBClient }{client}
	}
	return struct{ *redis.Client }{client.(*redis.Client)}
}

// A labelledClient cannot be a map's key, and its client is not its first field.
type labelledClient struct {
	labels []string
	redis.UniversalClient
}

type privateClient interface{ redis.UniversalClient }

// wrappers are the ways in which programs add their own methods to a client.
var wrappers = map[string]func(redis.UniversalClient) redis.UniversalClient{
	"embedded interface": inInterface,
	"embedded pointer":   inPointer,
	"two layers":         func(c redis.UniversalClient) redis.UniversalClient { return inInterface(inPointer(c)) },
	"other fields":       func(c redis.UniversalClient) redis.UniversalClient { return labelledClient{[]string{"shop"}, c} },
	"pointer to struct":  func(c redis.UniversalClient) redis.UniversalClient { return &labelledClient{nil, c} },
	"unexported field":   func(c redis.UniversalClient) redis.UniversalClient { return struct{ privateClient }{c} },
}

func (h *host) wrapped(wrap func(redis.UniversalClient) redis.UniversalClient) *host {
	return &host{h.Proxy, wrap(h.client), h.partitions}
}

func TestWrappedClientSharesTheCacheOfABareOne(t *testing.T) {
	t.Parallel()
	for _, where := range sites {
		t.Run(where.name, func(t *testing.T) {
			t.Parallel()
			s := where.start(t)
			s.partitions = 0
			db, nodes := s.start(1, unhurried)
			bare, ids := nodes[0], upTo(20)
			for name, wrap := range wrappers {
				bare.cache(ids...)
				n := newNode(t, s.newHost().wrapped(wrap), db, unhurried)
				require.Equal(t, bare.Stats().Partitions, n.Stats().Partitions, name)
				awaitHealth(n)
				require.NoError(t, n.Warm(t.Context(), ids))
				for _, id := range ids {
					want := bare.update(id)
					eventually(t, "a message", func() bool { return n.version(id) == want })
				}
				stats := n.Stats()
				require.Zero(t, stats.Loads+stats.VersionChecks+stats.Gaps+stats.RedisErrors, "%s: %+v", name, stats)
				require.NoError(t, n.Close())
			}
		})
	}
}

// The servers behind these clients share neither writes nor messages.
func TestClientOfIndependentServersIsRefusedEvenIfWrapped(t *testing.T) {
	t.Parallel()
	a, b := testserver.Start(t), testserver.Start(t)
	multi, err := redis.NewMultiDBClient(t.Context(), &redis.MultiDBOptions{Clients: []redis.MultiDBClientConfig{
		{Options: &redis.Options{Addr: a.Addr}}, {Options: &redis.Options{Addr: b.Addr}},
	}})
	require.NoError(t, err)
	defer multi.Close()
	ring := redis.NewRing(&redis.RingOptions{Addrs: map[string]string{"a": a.Addr, "b": b.Addr}})
	defer ring.Close()

	for kind, client := range map[string]redis.UniversalClient{"MultiDBClient": multi, "Ring": ring} {
		requireRefused := func(client redis.UniversalClient, how string) {
			_, err := tiered.New(options{Name: cacheName, Redis: client, Load: loader(&database{}, itself)})
			require.ErrorContains(t, err, kind, how)
		}
		requireRefused(client, "bare")
		for name, wrap := range wrappers {
			requireRefused(wrap(client), name)
		}
	}
}

func onDatabase(n int) func(*redis.UniversalOptions) {
	return func(o *redis.UniversalOptions) { o.DB = n }
}

// Channels belong to the server, while keys belong to a database.
func TestOneCacheNameOnTwoDatabaseNumbersIsTwoCaches(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T) *site{
		"single": onSingle, "sentinel": onSentinel, "strict": func(t *testing.T) *site { return singleAs(t, strictRedis) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := start(t)
			var caches [][]*node
			for _, number := range []int{0, 1, 11} {
				db := &database{}
				pair := []*node{
					newNode(t, s.newHost(onDatabase(number)), db, unhurried, tagged),
					newNode(t, s.newHost(onDatabase(number)), db, unhurried, tagged),
				}
				awaitHealth(pair...)
				caches = append(caches, pair)
			}
			for i := range caches {
				testWritesStayAtHome(t, caches[i], caches[(i+1)%len(caches)])
				testWritesStayAtHome(t, caches[i], caches[(i+2)%len(caches)])
			}
		})
	}
}

func testWritesStayAtHome(t *testing.T, home, abroad []*node) {
	const written, marker = 1, 2 // with different tags
	for name, write := range everyWrite {
		home[0].update(written)
		cacheOn(home, written)
		cacheOn(abroad, written, marker)
		want := write(home[0], written)
		eventually(t, "the write to arrive at home", func() bool { return home[1].version(written) == want })

		// Once a later message has arrived abroad, so has anything before it.
		want = abroad[0].update(marker)
		eventually(t, "a later write to arrive", func() bool { return abroad[1].version(marker) == want })
		_, source := abroad[1].lookup(written)
		require.Equal(t, tiered.SourceLocal, source, name)
		stats := abroad[1].Stats()
		require.Zero(t, stats.VersionChecks+stats.Gaps+stats.BadMessages+stats.EpochChanges, "%s: %+v", name, stats)
	}
}
