package integration

import (
	"context"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/integration_test/internal/history"
	"github.com/tiercache/tiercache/integration_test/internal/proxy"
	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered"
)

// A fault breaks something, calls hold, and mends it. Each has a test of its
// own, and the checker draws its schedule from the same list.
type fault struct {
	name string
	on   topologies
	run  func(s *scene)

	// The victim shows the fault in this count, and in a log line with this text.
	counted func(tiered.Stats) uint64
	logged  string
	cause   string // in the error of its calls to Redis

	// A mild fault touches only messages, and may overlap any other.
	mild bool

	refuses bool // the fault is a command that Redis refuses
}

type topologies uint8

const (
	single topologies = 1 << iota
	sentinel
	cluster
	anywhere = single | sentinel | cluster
)

// A scene is one occurrence of a fault.
type scene struct {
	*site
	victim     *host
	traffic    traffic
	allTraffic []traffic // under the checker, every cache
	rng        *rand.Rand

	// hold returns when the fault is to end. It calls each tick now and then.
	hold func(ticks ...func())
}

// under applies a rule to some hosts for the length of the fault.
func (s *scene) under(rule proxy.Rule, hosts ...*host) {
	for _, h := range hosts {
		defer h.Add(rule)()
	}
	s.hold()
}

// recovery is how long nodes whose proof lapsed go on reading the database.
const recovery = 2 * time.Second

// holdOutage is hold for a fault that leaves no node a Redis to rely on.
func (s *scene) holdOutage() {
	from := now()
	s.hold()
	if to := now(); s.single != nil && to-from > bound {
		s.outages = append(s.outages, history.Interval{From: from, To: to + recovery})
	}
}

func (s *scene) primary() *testserver.Server {
	primary, _ := s.shard(s.rng.IntN(3))
	return primary
}

// firstChannel is that of the first partition. It also matches the cache's pattern.
const firstChannel = "cache-update:" + cacheName + ":{3560}"

func (s *scene) publish(channel, payload string) (receivers int64) {
	return s.admin.Publish(context.Background(), channel, payload).Val()
}

func gaps(s tiered.Stats) uint64            { return s.Gaps }
func redisErrors(s tiered.Stats) uint64     { return s.RedisErrors }
func epochChanges(s tiered.Stats) uint64    { return s.EpochChanges }
func resubscriptions(s tiered.Stats) uint64 { return s.Subscriptions }

const (
	logGap          = "messages were missed"
	logSubscription = "the subscription is down"
	logRedis        = "Redis is unavailable"
	logLostHistory  = "Redis lost history"
	logUnsuitable   = "unsuitable"
)

var allFaults = slices.Concat(messageFaults, redisFaults, nodeFaults, failoverFaults)

var messageFaults = []fault{
	{name: "one message dropped", on: anywhere, mild: true, counted: gaps, logged: logGap, run: func(s *scene) {
		var dropped atomic.Bool
		s.under(func(f proxy.Frame) proxy.Verdict {
			return proxy.Verdict{Drop: f.IsMessage() && dropped.CompareAndSwap(false, true)}
		}, s.victim)
	}},
	{name: "some messages dropped", on: anywhere, mild: true, counted: gaps, logged: logGap, run: func(s *scene) {
		s.under(func(f proxy.Frame) proxy.Verdict { return proxy.Verdict{Drop: f.IsMessage() && rand.N(3) == 0} }, s.hosts...)
	}},
	{name: "all messages dropped", on: anywhere, mild: true, counted: gaps, logged: logGap, run: func(s *scene) {
		s.under(dropMessages, s.victim)
	}},
	{name: "messages delayed", on: anywhere, mild: true, counted: gaps, logged: logGap, run: func(s *scene) {
		s.under(delay(3*bound/2, proxy.Frame.IsMessage), s.victim)
	}},
	{name: "messages repeated", on: anywhere, mild: true, run: func(s *scene) {
		var earlier atomic.Pointer[[]byte]
		s.under(func(f proxy.Frame) proxy.Verdict {
			if !f.IsMessage() {
				return proxy.Verdict{}
			}
			earlier.CompareAndSwap(nil, &f.Data)
			return proxy.Verdict{Replace: slices.Concat(f.Data, f.Data, *earlier.Load())}
		}, s.victim)
	}},
	{
		name: "garbage on the channel", on: anywhere, logged: "garbage",
		counted: func(s tiered.Stats) uint64 { return s.BadMessages },
		run: func(s *scene) {
			garbage := []string{
				"", "\x00\xff\r\n", "1 update", "2 update 0 1 1 1 1", "1 explode 0 1 1 1 1", "1 delete 0 -1 x 1e9 1",
				"1 delete 0 1 1 99999999999999999999999 1", "1 delete 0 7 7 7 7", "1 clear 99999 1 1 1 1", strings.Repeat("1 ", 20_000),
				"2 0 1 1 1 1 0 0\n", "2 0 1 1 1 1 0 0\ndelete 9 1", "2 0 1 1 1 1 0 0\ndelete -1 1", "2 0 7 7 7 7 7 7\nclear 0 ", "3 0 1 1 1 1 0 0\nclear 0 ",
			}
			s.hold(func() {
				payload := garbage[s.rng.IntN(len(garbage))]
				s.publish("cache-update:"+cacheName+":"+strconv.Itoa(s.rng.IntN(hotKeys)), payload)
				s.publish(firstChannel, payload)
				s.admin.SPublish(context.Background(), firstChannel, payload)
			})
		},
	},
	{name: "half-open subscription", on: anywhere, counted: resubscriptions, logged: logSubscription, run: func(s *scene) {
		s.victim.SilenceSubscribers()
		s.hold()
	}},
	{name: "subscriber dropped for being slow", on: single, logged: logSubscription, counted: resubscriptions, run: func(s *scene) {
		s.single.Do("CONFIG", "SET", "client-output-buffer-limit", "pubsub 1mb 0 0")
		defer s.single.Do("CONFIG", "SET", "client-output-buffer-limit", "pubsub 32mb 8mb 60")
		release := s.victim.Hold(proxy.Frame.IsMessage)
		filler := strings.Repeat("x", 16<<10)
		for sent, most := 0, int64(0); sent < 4000; sent++ { // more than the sockets hold
			receivers := s.publish(firstChannel, filler)
			if most = max(most, receivers); receivers < most {
				break
			}
		}
		release()
		s.hold()
	}},
	{
		name: "no channel rights", on: anywhere, logged: "writes are not published", refuses: true,
		counted: func(s tiered.Stats) uint64 { return s.PublishErrors },
		run: func(s *scene) {
			s.doEverywhere("ACL", "SETUSER", appUser, "resetchannels")
			s.hold()
			s.doEverywhere("ACL", "SETUSER", appUser, "allchannels")
		},
	},
}

func delay(d time.Duration, match func(proxy.Frame) bool) proxy.Rule {
	return func(f proxy.Frame) proxy.Verdict {
		if match(f) {
			return proxy.Verdict{Delay: d}
		}
		return proxy.Verdict{}
	}
}

func isReply(f proxy.Frame) bool { return f.FromServer && !f.Subscriber }

var nodeFaults = []fault{
	{name: "node cut off", on: anywhere, counted: redisErrors, logged: logRedis, run: func(s *scene) {
		defer s.victim.Cut()()
		s.hold()
	}},
	{name: "node stalled", on: anywhere, counted: redisErrors, logged: logRedis, run: func(s *scene) {
		defer s.victim.Hold(func(proxy.Frame) bool { return true })()
		s.hold()
	}},
	{name: "writes landing late", on: anywhere, counted: redisErrors, logged: "writes are being deferred", run: func(s *scene) {
		s.under(delay(bound, isWrite), s.victim)
	}},
	{name: "writer dying after its commit", on: anywhere, run: visit(dyingWriter)},
	{name: "transaction dying after its commit", on: anywhere, run: visit(dyingTransaction)},
	{name: "lease holder dying", on: anywhere, run: visit(dyingLeaseHolder)},
	{name: "deploy with another codec", on: anywhere, run: visit(otherCodec)},
	{name: "deploy with another partition count", on: anywhere, logged: "disagree on the partition count", run: visit(otherPartitions)},
	{
		name: "values damaged", on: anywhere, logged: "unreadable",
		counted: func(s tiered.Stats) uint64 { return s.DamagedValues },
		run: func(s *scene) {
			s.hold(func() {
				for _, key := range s.keys("*:value:*") {
					s.admin.Eval(context.Background(), damageScript, []string{key}, s.rng.Int32())
				}
			})
		},
	},
}

// damageScript overwrites one byte of a value.
const damageScript = `
local length = redis.call('STRLEN', KEYS[1])
return length > 0 and redis.call('SETRANGE', KEYS[1], ARGV[1] % length, '?')`

func visit(kind visitor) func(*scene) {
	return func(s *scene) { s.traffic.visit(kind, func() { s.hold() }) }
}
