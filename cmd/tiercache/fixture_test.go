package main

import (
	"context"
	"encoding/json"
	"flag"
	"iter"
	"maps"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/connect"
	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered"
)

// patience is generous, for a machine that is starved of CPU.
const patience = 30 * time.Second

func TestMain(m *testing.M) {
	logging.Disable()
	_ = flag.Set("test.parallel", "4") // the tests mostly wait; a flag on the command line overrides this
	os.Exit(m.Run())
}

// A site is a Redis as the command and the nodes reach it.
type site struct {
	*testing.T
	url       string
	env       map[string]string
	stdin     string
	client    redis.UniversalClient
	primaries []*testserver.Server
}

func onServer(t *testing.T, s *testserver.Server) site {
	return site{T: t, url: s.URL(), client: s.Client(), primaries: []*testserver.Server{s}}
}

func onSingle(t *testing.T, flags ...string) site { return onServer(t, testserver.Start(t, flags...)) }

func onSentinel(t *testing.T, g *testserver.Sentinel) site {
	url := "redis://" + g.Addrs()[0] + "?master_name=" + testserver.MasterName + "&addr=" + g.Addrs()[1]
	return site{T: t, url: url, client: g.Client(), primaries: []*testserver.Server{g.Primary()}}
}

// onCluster's URL does not say that it is of a cluster.
func onCluster(t *testing.T, primaries []*testserver.Server) site {
	client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{primaries[0].Addr}})
	t.Cleanup(func() { _ = client.Close() })
	return site{T: t, url: primaries[1].URL(), client: client, primaries: primaries}
}

// output collects what a command prints, and may be read while it runs.
type output struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// A result is a run of the command, which has ended once exited gives its code.
type result struct {
	stdout, stderr output
	exited         chan int
	interrupt      func()
}

// start runs the command in the background. A -timeout in args overrides its own.
func (s site) start(args ...string) *result {
	ctx, interrupt := context.WithCancel(s.Context())
	r, env := &result{exited: make(chan int, 1), interrupt: interrupt}, map[string]string{connect.EnvURL: s.url}
	maps.Copy(env, s.env)
	p := process{strings.NewReader(s.stdin), &r.stdout, &r.stderr, func(name string) string { return env[name] }}
	go func() { r.exited <- run(ctx, append([]string{"-timeout", patience.String()}, args...), p) }()
	return r
}

func (s site) await(r *result, code int) (stdout, stderr string) {
	s.Helper()
	select {
	case got := <-r.exited:
		require.Equal(s, code, got, "%s%s", &r.stdout, &r.stderr)
	case <-time.After(2 * patience):
		s.Fatal("the command did not end")
	}
	return r.stdout.String(), r.stderr.String()
}

// run runs a command that must end with a code.
func (s site) run(code int, args ...string) (stdout, stderr string) {
	s.Helper()
	return s.await(s.start(args...), code)
}

// ok runs a command that must succeed, and returns its result.
func (s site) ok(args ...string) string {
	s.Helper()
	stdout, _ := s.run(exitOK, args...)
	return stdout
}

// fails runs a command that must not reach its end, and returns its complaint.
func (s site) fails(args ...string) string {
	s.Helper()
	_, stderr := s.run(exitError, args...)
	return stderr
}

func decode[T any](t testing.TB, text string) (v T) {
	t.Helper()
	require.NoError(t, json.Unmarshal([]byte(text), &v), text)
	return v
}

func (s site) eventually(what string, done func() bool) {
	s.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(10 * time.Millisecond) {
		require.True(s, time.Now().Before(deadline), "waited for %s", what)
	}
}

// keys returns the keys of all primaries that match a pattern.
func (s site) keys(pattern string) (all []string) {
	for _, server := range s.primaries {
		keys, _ := server.Do("KEYS", pattern).StringSlice()
		all = append(all, keys...)
	}
	return all
}

// A table is a database, whose rows are tagged with their key's first letter.
type table struct{ rows sync.Map }

func newTable(keys ...string) *table {
	db := new(table)
	db.set("old", keys...)
	return db
}

func (db *table) set(row string, keys ...string) {
	for _, key := range keys {
		db.rows.Store(key, row)
	}
}

func (db *table) load(_ context.Context, key string) (string, error) {
	if row, ok := db.rows.Load(key); ok {
		return row.(string), nil
	}
	return "", tiered.ErrNotFound
}

func (db *table) list(context.Context) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		db.rows.Range(func(key, _ any) bool { return yield(key.(string), nil) })
	}
}

type (
	cache       = *tiered.Cache[string, string]
	nodeOptions = tiered.Options[string, string]
)

// node starts a node of a cache, and waits until it trusts Redis.
func (s site) node(name string, db *table, changes ...func(*nodeOptions)) cache {
	o := nodeOptions{Name: name, Load: db.load}
	o.Values.Tags = func(key, _ string) []string { return []string{key[:1]} }
	for _, change := range changes {
		change(&o)
	}
	return open(s, o)
}

func open[V any](s site, o tiered.Options[string, V]) *tiered.Cache[string, V] {
	s.Helper()
	if o.Remote.ReadBudget = 2 * time.Second; o.Redis == nil {
		o.Redis = s.client
	}
	c, err := tiered.New(o)
	require.NoError(s, err)
	s.Cleanup(func() { _ = c.Close() })
	return c
}

// warm reads keys until Redis holds them for long, so that only a write can change what the node reads.
func warm[V any](s site, c *tiered.Cache[string, V], keys ...string) {
	s.Helper()
	s.eventually("values in Redis", func() bool {
		_, _ = c.GetMany(s.Context(), keys) // what came of it shows below
		copies, err := c.Inspect(s.Context(), keys...)
		for _, held := range copies {
			if !held.Redis.Cached || held.Redis.TTL < 10*time.Second {
				return false
			}
		}
		return err == nil
	})
}

// requireRow waits until a node's ordinary reads give a row. Unless they were voided, old rows live for minutes.
func (s site) requireRow(c cache, want string, keys ...string) {
	s.Helper()
	for _, key := range keys {
		s.eventually(strconv.Quote(key)+" to be "+want, func() bool {
			row, _ := c.Get(s.Context(), key)
			return row == want
		})
	}
}

// inRedis reports whether a node would take a key's value from Redis.
func (s site) inRedis(c cache, key string) bool {
	s.Helper()
	var copies []tiered.Inspection[string, string]
	s.eventually("an answer from Redis", func() bool {
		var err error
		copies, err = c.Inspect(s.Context(), key)
		return err == nil
	})
	return copies[0].Redis.Cached
}
