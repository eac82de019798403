package main

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/admin"
	"github.com/tiercache/tiercache/cmd/tiercache/internal/connect"
	"github.com/tiercache/tiercache/internal/testserver"
)

// asUser gives the command the ACL rule that the manual has for nodes, with changes.
func (s site) asUser(changes ...string) site {
	page, err := os.ReadFile("../../docs/operations.md")
	require.NoError(s, err)
	rule := regexp.MustCompile("(?s)ACL SETUSER app on >PASSWORD(.*?)```").FindSubmatch(page)
	require.NotNil(s, rule)
	args := []any{"ACL", "SETUSER", "app", "reset", "on", ">s3cret/#"}
	for _, word := range append(strings.Fields(string(rule[1])), changes...) {
		args = append(args, word)
	}
	for _, server := range s.primaries {
		server.Do(args...)
	}
	s.env = map[string]string{connect.EnvUser: "app", connect.EnvPassword: "s3cret/#\r"}
	return s
}

func TestCheckNamesEachMissingCommand(t *testing.T) {
	t.Parallel()
	s := onSingle(t, "--maxmemory", "100mb", "--maxmemory-policy", "allkeys-lru")
	assert.Regexp(t, `^Redis: redis \d.*, round trip \d.*s\nPASS: .* is fit\n$`, s.asUser().ok("check", "product"))
	_, advice := s.asUser().run(exitUnfit, "check")
	assert.Contains(t, advice, "tiercache check CACHE")

	for changes, want := range map[string]string{
		"-zadd -hdel": "HDEL, ZADD", "-eval": "EVAL", "-evalsha": "EVALSHA", "-del": "DEL", "-publish": "PUBLISH",
		"resetchannels": "cannot subscribe", "-psubscribe -subscribe": "cannot subscribe",
	} {
		report, _ := s.asUser(strings.Fields(changes)...).run(exitUnfit, "check", "product")
		assert.Regexp(t, `FAIL: .*`+want, report)
	}
	for change, want := range map[string]string{
		"-time": "note: TIME", "-psubscribe": "note: PSUBSCRIBE", "-info": "WARN: INFO", "-bitop": "WARN: .*Filter.*BITOP",
	} {
		assert.Regexp(t, want, s.asUser(change).ok("check", "product"))
	}
	s.eventually("no key to be left", func() bool { return len(s.keys("*")) == 0 })
}

func TestCheckNamesRiskySettings(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	report := decode[admin.Report](t, s.ok("check", "-json"))
	assert.True(t, report.Fit)
	assert.Positive(t, report.Servers[0].RoundTrip)
	assert.Regexp(t, `warning maxmemory is not set.*warning maxmemory-policy is noeviction`, fmt.Sprint(report.Findings))
	s.primaries[0].Do("CONFIG", "SET", "maxmemory-policy", "volatile-ttl")
	assert.Regexp(t, `WARN: .*volatile-ttl`, s.ok("check"))

	cluster := onCluster(t, testserver.StartPrimaries(t, 2))
	cluster.primaries[0].Do("CONFIG", "SET", "cluster-require-full-coverage", "no")
	assert.Contains(t, cluster.ok("check"), "WARN: on "+cluster.primaries[1].Addr+", cluster-require-full-coverage")
}

func TestAServerThatTakesNoWritesIsUnfit(t *testing.T) {
	t.Parallel()
	full := onSingle(t, "--maxmemory", "1")
	report, _ := full.run(exitUnfit, "check")
	assert.Regexp(t, `FAIL: .*takes no writes.*OOM`, report)

	_, port, _ := strings.Cut(full.primaries[0].Addr, ":")
	replica := onSingle(t, "--replicaof", "127.0.0.1", port)
	report, _ = replica.run(exitUnfit, "check")
	assert.Regexp(t, `FAIL: .*takes no writes.*READONLY`, report)
	assert.Contains(t, replica.fails("get", "product", "a"), "is a replica")
}

func TestTheNodesOwnUserCanDoAllThatNeedsNoSearch(t *testing.T) {
	t.Parallel()
	s, db := onSingle(t), newTable("a", "b")
	node := s.node("product", db)
	warm(s, node, "a", "b")
	db.set("new", "a", "b")
	schema := holding(s, "product", "a").Values[0].Schema

	s = s.asUser()
	assert.Contains(t, s.ok("get", "product", "a", "-schema", schema), ": valid")
	stdout, complaint := s.run(exitError, "get", "product", "a")
	assert.NotContains(t, stdout, "no value")
	assert.Regexp(t, `SCAN.*NOPERM.*-schema`, complaint)
	assert.Contains(t, s.ok("status", "product", "-interval", "10ms"), "product")
	assert.Contains(t, s.fails("status"), "some caches may be missing")
	s.ok("invalidate", "product", "a")
	s.requireRow(node, "new", "a")
	assert.Contains(t, s.fails("clear", "product"), "may NOT have been cleared")
	s.requireRow(node, "new", "b")
	s.ok("clear", "product", "-only")
}
