package integration

import (
	"context"
	"errors"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
)

// The cache either does without a command, or says that it cannot. The list of
// commands comes from Redis's own statistics, so a new one is covered at once.
func TestNoMissingCommandIsSilent(t *testing.T) {
	t.Parallel()
	tested := map[string]bool{}
	for _, where := range []layout{sites[0], sites[2]} {
		s := where.start(t)
		for _, command := range commandsUsed(t, s) {
			if tested[command] && !*long {
				continue
			}
			tested[command] = true
			t.Run(where.name+"/"+command, func(t *testing.T) {
				t.Parallel()
				s := s.lend(t)
				s.user = "without-" + strings.ReplaceAll(command, "|", "-")
				s.doEverywhere("ACL", "SETUSER", s.user, "on", ">"+appPassword, "~*", "&*", "+@all", "-"+command)
				nodes := startWithEveryFeature(s, s.user)
				name, _, _ := strings.Cut(strings.ToUpper(command), "|")
				if needed := awaitVerdict(nodes, name); !needed {
					return
				}

				s.doEverywhere("ACL", "SETUSER", s.user, "+"+command)
				eventually(t, "the right to be noticed", func() bool { return tryEverything(nodes) && !nodes[0].names(name) })
				s.doEverywhere("ACL", "SETUSER", s.user, "-"+command)
				awaitVerdict(nodes, name)
			})
		}
	}
	require.Subset(t, slices.Collect(maps.Keys(tested)), []string{"evalsha", "del", "mget", "zadd"})
}

// A server that lacks a command refuses it in other words than an ACL does.
func TestUnknownCommandIsNamed(t *testing.T) {
	t.Parallel()
	for _, p := range strictProfiles {
		for _, command := range []string{"EVALSHA", "HSET", "ZADD"} {
			t.Run(p.String()+"/"+command, func(t *testing.T) {
				t.Parallel()
				s := siteOfServer(t, p.Start(t, append([]string{"--rename-command", command, ""}, appFlags...)...))
				require.True(t, awaitVerdict(startWithEveryFeature(s, cacheName), command))
			})
		}
	}
}

// commandsUsed returns what the servers run while a cache uses every feature.
func commandsUsed(t *testing.T, s *site) []string {
	s.doEverywhere("CONFIG", "RESETSTAT")
	nodes := startWithEveryFeature(s, cacheName)
	eventually(t, "every feature to work", func() bool { return tryEverything(nodes) })
	for _, n := range nodes {
		require.NoError(t, n.Close())
	}
	used := map[string]bool{}
	for _, server := range s.servers() {
		stats, _ := server.Do("INFO", "commandstats").Text()
		for _, match := range regexp.MustCompile(`cmdstat_([^:]+):`).FindAllStringSubmatch(stats, -1) {
			used[match[1]] = true
		}
	}
	// These come from this test, from replicas, and from the client's handshake.
	others := regexp.MustCompile(`^(config|client|replconf|hello|select|multi|exec)\b`)
	return slices.DeleteFunc(slices.Sorted(maps.Keys(used)), others.MatchString)
}

// startWithEveryFeature returns two nodes, which may never become healthy.
func startWithEveryFeature(s *site, name string) (nodes []*node) {
	db := &database{}
	for i := range 2 {
		nodes = append(nodes, newNode(s.t, s.host(i), db, tagged, func(o *options) {
			o.Name, o.Filter, o.Consistency.ReplicaLag = name, filterOf(db, itself), time.Millisecond
			o.Filter.TTL = time.Hour
			o.Remote.Partitions = min(s.partitions, 3)
		}))
	}
	return nodes
}

// awaitVerdict uses the cache until it has worked in full, or has named the
// command that it needs.
func awaitVerdict(nodes []*node, command string) (needed bool) {
	writer := nodes[0]
	eventually(writer.t, "the cache to work, or to name "+command, func() bool {
		if tryEverything(nodes) {
			return true
		}
		needed = writer.names(command)
		return needed
	})
	if !needed {
		return false
	}
	// A node that only reads may be stale only if it says why.
	reader := nodes[1]
	reader.version(1)
	want := writer.updateOrDefer(1)
	require.Equal(writer.t, want, writer.version(1))
	time.Sleep(bound + time.Millisecond)
	if reader.version(1) != want {
		require.True(reader.t, reader.Health().Degraded, "a node is stale and healthy")
	}
	return true
}

// names reports whether both Health and the log blame the lack of a command.
func (n *node) names(command string) bool {
	word := regexp.MustCompile(`\b` + command + `\b`)
	blames := func(line string) bool { return strings.Contains(line, logUnsuitable) && word.MatchString(line) }
	n.mu.Lock()
	logged := slices.ContainsFunc(n.lines, blames)
	n.mu.Unlock()
	return logged && slices.ContainsFunc(n.Health().Problems, blames)
}

// tryEverything uses each feature once, and reports whether all went well: no
// call failed, both nodes are healthy, and each write was heard as a message.
func tryEverything(nodes []*node) bool {
	ctx, writer, reader := context.Background(), nodes[0], nodes[1]
	trouble := func() (n uint64) {
		for _, node := range nodes {
			stats := node.Stats()
			n += stats.RedisErrors + stats.PublishErrors + stats.Deferred + stats.Gaps
		}
		return n
	}
	healthy := func() bool { return !writer.Health().Degraded && !reader.Health().Degraded }
	before, wasHealthy, heard, written := trouble(), healthy(), reader.Stats().Messages, writer.Stats().Writes

	err := writer.RebuildFilter(ctx)
	for _, n := range nodes {
		n.version(1)
		n.lookup(1, tiered.Checked)
		n.version(5000)
		err = errors.Join(err, errorOf(n.GetMany(ctx, upTo(4))))
	}
	writer.updateOrDefer(1)
	err = errors.Join(err, writer.Set(ctx, 2, writer.db.commit(2)), writer.InvalidateTags(ctx, tagOf(1)),
		tiered.Transact(ctx, func(ctx context.Context) error {
			return errors.Join(writer.Invalidate(ctx, 3), writer.InvalidateTags(ctx, tagOf(3)))
		}))
	reader.version(1)
	err = errors.Join(err, writer.Clear(ctx))

	time.Sleep(bound / 2) // for a heartbeat and the messages
	allHeard := reader.Stats().Messages-heard >= writer.Stats().Writes-written
	return err == nil && wasHealthy && healthy() && trouble() == before && allHeard
}
