package integration

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/integration_test/internal/proxy"
	"github.com/tiercache/tiercache/internal/testserver"
)

var redisFaults = []fault{
	{name: "Redis killed and restarted empty", on: single, counted: redisErrors, logged: logRedis, run: func(s *scene) {
		s.single.Kill()
		s.holdOutage()
		s.single.Restart()
	}},
	{name: "Redis restarted at once", on: single, counted: epochChanges, logged: logLostHistory, run: func(s *scene) {
		s.single.Restart()
		s.hold()
	}},
	{name: "Redis restarted from an old snapshot", on: single, counted: epochChanges, logged: logLostHistory, run: func(s *scene) {
		s.single.Do("SAVE")
		s.traffic.awaitWrites()
		s.single.Restart()
		s.single.DeleteSnapshot()
		s.hold()
	}},
	{name: "Redis frozen", on: anywhere, counted: redisErrors, logged: logRedis, run: func(s *scene) {
		server := s.primary()
		server.Freeze()
		s.holdOutage()
		server.Thaw()
	}},
	{name: "Redis slow", on: anywhere, counted: redisErrors, logged: logRedis, run: func(s *scene) {
		s.under(delay(150*time.Millisecond, isReply), s.hosts...)
	}},
	{name: "replies overtaken by messages", on: anywhere, run: func(s *scene) {
		s.under(func(f proxy.Frame) proxy.Verdict { return delay(rand.N(40*time.Millisecond), isReply)(f) }, s.hosts...)
	}},
	{name: "Redis flapping", on: anywhere, counted: resubscriptions, logged: logSubscription, run: func(s *scene) {
		s.hold(func() {
			time.Sleep(time.Duration(s.rng.IntN(400)) * time.Millisecond)
			for _, h := range s.hosts {
				defer h.Cut()()
			}
			time.Sleep(time.Duration(s.rng.IntN(400)) * time.Millisecond)
		})
	}},
	{name: "Redis flushed", on: anywhere, counted: epochChanges, logged: logLostHistory, run: func(s *scene) {
		s.primary().Do("FLUSHALL")
		s.hold()
	}},
	{name: "scripts flushed", on: anywhere, run: func(s *scene) {
		s.hold(func() { s.doEverywhere("SCRIPT", "FLUSH") })
	}},
	{name: "Redis evicting keys", on: anywhere, run: func(s *scene) {
		server := s.primary()
		used, _ := strconv.Atoi(server.Info("used_memory"))
		server.Do("CONFIG", "SET", "maxmemory-policy", "allkeys-random", "maxmemory", used+1<<20)
		defer server.Do("CONFIG", "SET", "maxmemory-policy", "noeviction", "maxmemory", 0)
		before, filler := server.Info("evicted_keys"), strings.Repeat("x", 16<<10)
		fill := func() {
			for range 4 {
				s.admin.Set(context.Background(), "filler:"+strconv.Itoa(s.rng.Int()), filler, 10*time.Second)
			}
		}
		eventually(s.t, "an eviction", func() bool {
			fill()
			return server.Info("evicted_keys") != before
		})
		s.hold(fill)
	}},
	{name: "Redis out of memory", on: anywhere, counted: redisErrors, logged: logRedis, cause: "OOM", run: func(s *scene) {
		server := s.primary()
		server.Do("CONFIG", "SET", "maxmemory", 1)
		s.holdOutage()
		server.Do("CONFIG", "SET", "maxmemory", 0)
	}},
	{name: "Redis read-only", on: single, counted: redisErrors, logged: logRedis, cause: "READONLY", run: func(s *scene) {
		gone := testserver.Start(s.t)
		gone.Kill()
		ip, port, _ := strings.Cut(gone.Addr, ":")
		s.single.Do("REPLICAOF", ip, port)
		s.holdOutage()
		s.single.Do("REPLICAOF", "NO", "ONE")
	}},
	{name: "wrong password", on: anywhere, counted: redisErrors, logged: logRedis, cause: "WRONGPASS", run: func(s *scene) {
		s.doEverywhere("ACL", "SETUSER", appUser, "resetpass", ">another")
		s.doEverywhere("CLIENT", "KILL", "USER", appUser)
		s.holdOutage()
		s.doEverywhere("ACL", "SETUSER", appUser, "resetpass", ">"+appPassword)
	}},
	{name: "clock ahead", on: anywhere, run: func(s *scene) { s.skewClock(time.Hour) }},
	{name: "clock behind", on: anywhere, run: func(s *scene) { s.skewClock(-time.Hour) }},
}

// skewedClock goes before a script, and gives it a Redis whose clock is ahead by
// some seconds: in the reply of TIME, and for the commands that take a date.
const skewedClock = `
local redis = (function(real, ahead)
  local function skew(call)
    return function(command, ...)
      local args = { ... }
      local date = command == 'PEXPIREAT' and 2 or command == 'SET' and args[3] == 'PXAT' and 4
      if date then args[date] = string.format('%%.0f', args[date] - 1000 * ahead) end
      local reply = call(command, unpack(args))
      if command == 'TIME' and reply[1] then reply[1] = reply[1] + ahead end
      return reply
    end
  end
  return setmetatable({ call = skew(real.call), pcall = skew(real.pcall) }, { __index = real })
end)(redis, %.0f)
`

// skewClock steps Redis's clock away from the nodes', and back, by editing the
// scripts on their way. It spares the cache that has ReplicaLag, whose marks a step
// forward ends early: that is a stated limit.
func (s *scene) skewClock(by time.Duration) {
	preamble := fmt.Sprintf(skewedClock, by.Seconds())
	var edits atomic.Int64
	edit := func(f proxy.Frame) proxy.Verdict {
		args := f.Args()
		if len(args) < 4 || f.Contains(laggingName+":{") {
			return proxy.Verdict{}
		}
		switch {
		case args[0] == "evalsha":
			args[1] = strings.Repeat("0", len(args[1])) // so that the source is sent
		case args[0] == "eval" && strings.Contains(args[1], "'TIME'"):
			args[1] = preamble + args[1]
			edits.Add(1)
		}
		return proxy.Verdict{Replace: proxy.Command(args...)}
	}
	for _, h := range s.hosts {
		defer h.Add(edit)()
	}
	eventually(s.t, "a script that reads the clock", func() bool { return edits.Load() > 0 })
	s.hold()
}

var failoverFaults = []fault{
	{name: "primary killed", on: sentinel | cluster, counted: redisErrors, logged: logRedis, run: func(s *scene) {
		s.replacePrimary(s.shard(s.rng.IntN(3)))
	}},
	{name: "primary killed with its replica behind", on: sentinel | cluster, counted: epochChanges, logged: logLostHistory, run: func(s *scene) {
		primary, replica := s.shard(s.rng.IntN(3))
		defer detach(primary, replica)()
		s.traffic.awaitWrites()
		s.traffic.awaitWrites()
		s.replacePrimary(primary, replica)
	}},
	plannedFailover,
	{name: "resharding", on: cluster, run: func(s *scene) {
		s.hold(func() {
			records := s.keys("*:partition")
			s.moveSlot(records[s.rng.IntN(len(records))])
			time.Sleep(200 * time.Millisecond)
		})
	}},
}

var plannedFailover = fault{name: "planned failover", on: sentinel | cluster, run: func(s *scene) {
	s.failOver(s.rng.IntN(3))
	s.hold()
}}

func (s *scene) replacePrimary(primary, replica *testserver.Server) {
	primary.Kill()
	s.awaitPromotion(replica)
	s.hold()
	primary.Restart()
}
