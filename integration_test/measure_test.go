package integration

import (
	"flag"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

var measure = flag.Bool("measure", false, "print propagation delay, and what heartbeats and messages cost Redis")

func needMeasure(t *testing.T) {
	if !*measure {
		t.Skip("needs -measure")
	}
}

// directNodes returns healthy nodes, each with a default client and no proxy.
func directNodes(s *site, db *database, n int, tune ...func(*options)) []*node {
	nodes := make([]*node, n)
	for i := range nodes {
		nodes[i] = newNode(s.t, s.newHost(func(o *redis.UniversalOptions) { o.Dialer = nil }), db, tune...)
	}
	awaitHealth(nodes...)
	return nodes
}

// The delay runs from just before the writer's call until another node has
// dropped its copy, so it includes the writer's trip to Redis.
func TestMeasurePropagation(t *testing.T) {
	needMeasure(t)
	const writes, readers = 3000, 3
	for _, where := range sites {
		t.Run(where.name, func(t *testing.T) {
			s, db := where.start(t), &database{}
			s.partitions = 0
			applied := make(chan time.Duration, readers)
			writer := directNodes(s, db, 1)[0]
			others := directNodes(s, db, readers, func(o *options) {
				o.Observers = []tiered.Observer{{Event: func(e tiered.Event) {
					if e.Kind == tiered.EventMessage {
						select {
						case applied <- now():
						default:
						}
					}
				}}}
			})

			var delays []time.Duration
			for i := range writes {
				id := i % 100
				for _, n := range others {
					n.version(id)
				}
				want, start := db.commit(id).Version, now()
				require.NoError(t, writer.Invalidate(t.Context(), id))
				for range readers {
					select {
					case at := <-applied:
						delays = append(delays, at-start)
					case <-time.After(patience):
						t.Fatal("a message was lost")
					}
				}
				requireVersion(others, id, want, 0)
			}
			logDelays(t, delays)
		})
	}
}

// The same pattern with no cache: what a cluster's bus alone takes to carry a
// PUBLISH from any primary to a subscriber on each replica.
func TestMeasurePropagationOfBarePublish(t *testing.T) {
	needMeasure(t)
	s := onCluster(t)
	var primaries []*redis.Client
	var subscribers []*redis.PubSub
	for i := range 3 {
		primary, replica := s.shard(i)
		sub := replica.Client().Subscribe(t.Context(), "bare")
		defer sub.Close()
		require.NoError(t, errorOf(sub.Receive(t.Context())))
		primaries, subscribers = append(primaries, primary.Client()), append(subscribers, sub)
	}
	var delays []time.Duration
	for i := range 3000 {
		start := now()
		require.NoError(t, primaries[rand.N(3)].Publish(t.Context(), "bare", i).Err())
		for _, sub := range subscribers {
			require.NoError(t, errorOf(sub.ReceiveMessage(t.Context())))
			delays = append(delays, now()-start)
		}
	}
	logDelays(t, delays)
}

func logDelays(t *testing.T, delays []time.Duration) {
	slices.Sort(delays)
	at := func(share float64) time.Duration {
		return delays[int(share*float64(len(delays)-1))].Round(time.Microsecond)
	}
	t.Logf("%d deliveries: p50 %v, p99 %v, p99.9 %v, max %v", len(delays), at(0.5), at(0.99), at(0.999), at(1))
}

// A usage is what a site's servers have spent, added up.
type usage struct{ cpuMicros, bytesIn, bytesOut, replicated, connections float64 }

func (s *site) usage() (u usage) {
	for _, server := range s.servers() {
		field := func(name string) float64 {
			n, err := strconv.ParseFloat(server.Info(name), 64)
			require.NoError(s.t, err, name)
			return n
		}
		u.cpuMicros += 1e6 * (field("used_cpu_sys") + field("used_cpu_user"))
		u.bytesIn += field("total_net_input_bytes") - field("total_net_repl_input_bytes")
		u.bytesOut += field("total_net_output_bytes") - field("total_net_repl_output_bytes")
		u.replicated += field("total_net_repl_output_bytes")
		u.connections += field("connected_clients")
	}
	return u
}

// spent returns what the servers spend while work runs. Connections are a level.
func (s *site) spent(work func()) usage {
	before := s.usage()
	work()
	u := s.usage().less(before, 1)
	u.connections += before.connections
	return u
}

func (u usage) less(base usage, per float64) usage {
	return usage{
		(u.cpuMicros - base.cpuMicros) / per, (u.bytesIn - base.bytesIn) / per, (u.bytesOut - base.bytesOut) / per,
		(u.replicated - base.replicated) / per, u.connections - base.connections,
	}
}

// Redis's own counters, with idle nodes, less the same with none.
func TestMeasureHeartbeats(t *testing.T) {
	needMeasure(t)
	const window = 5 * time.Second
	for _, c := range []struct {
		name              string
		start             func(*testing.T) *site
		nodes, partitions int
	}{
		{"single", onSingle, 100, 1},
		{"single", onSingle, 1000, 1},
		{"sentinel", onSentinel, 100, 1},
		{"cluster", onFullCluster, 10, 64},
		{"cluster", onFullCluster, 10, 6},
	} {
		t.Run(c.name+"/"+strconv.Itoa(c.nodes)+" nodes/"+strconv.Itoa(c.partitions)+" partitions", func(t *testing.T) {
			s := c.start(t)
			s.partitions = c.partitions
			wait := func() { time.Sleep(window) }
			idle := s.spent(wait)
			directNodes(s, &database{}, c.nodes)
			u := s.spent(wait).less(idle, window.Seconds()*float64(c.nodes))
			t.Logf("a node costs, each second: %.0f µs of CPU, %.0f bytes in, %.0f out, %.0f replicated; %.1f connections",
				u.cpuMicros, u.bytesIn, u.bytesOut, u.replicated, u.connections/float64(c.nodes))
		})
	}
}

// The cost of writes with subscribers, less that with none, is the cost of delivery.
func TestMeasureMessages(t *testing.T) {
	needMeasure(t)
	const writes, subscribers = 2000, 100
	for _, where := range []int{0, 2} {
		t.Run(sites[where].name, func(t *testing.T) {
			s, db := sites[where].start(t), &database{}
			rareBeats := func(o *options) { o.MaxStaleness = forever }
			writer := directNodes(s, db, 1, rareBeats)[0]
			write := func() {
				for id := range writes {
					require.NoError(t, writer.Invalidate(t.Context(), 100_000+id))
				}
			}
			alone := s.spent(write)
			u := alone.less(s.spent(func() {}), writes)
			t.Logf("a write, heard by its own node: %.0f µs of CPU, %.0f bytes in, %.0f out, %.0f replicated",
				u.cpuMicros, u.bytesIn, u.bytesOut, u.replicated)

			others := directNodes(s, db, subscribers, rareBeats)
			u = s.spent(func() {
				write()
				for _, n := range others {
					eventually(t, "every message", func() bool { return n.Stats().Messages == writes })
				}
			}).less(alone, writes*subscribers)
			t.Logf("each further node: %.1f µs of CPU, %.0f bytes out", u.cpuMicros, u.bytesOut)
		})
	}
}
