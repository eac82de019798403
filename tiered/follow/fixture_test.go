package follow_test

import (
	"context"
	"errors"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/follow"
	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

const bound = 500 * time.Millisecond

// A row has its columns by name. One that is left out is missing from the log.
type row map[string]string

const null = "\x00NULL"

// An entry is one transaction in the log.
type entry struct {
	table   string
	images  []row
	unknown bool
	poison  bool // the driver cannot parse it
}

// A database has one value for each id, and a log. It is its own driver.
type database struct {
	mu       sync.Mutex
	values   map[int]string
	log      []entry
	visible  int // how much of the log
	purged   int
	types    map[string]dblog.Column // by column; the default is an integer
	warnings []string
	down     error
	stalled  bool // streams deliver nothing
	read     int  // how much of the log the last stream has delivered
	confirms string
	unmade   bool // Check has something to create
}

func (db *database) with(fn func()) {
	db.mu.Lock()
	defer db.mu.Unlock()
	fn()
}

// await polls a condition under the lock.
func (db *database) await(ctx context.Context, met func() bool) (err error) {
	for ok := false; ; time.Sleep(time.Millisecond) {
		if db.with(func() { ok, err = met(), errors.Join(ctx.Err(), db.down) }); ok || err != nil {
			return err
		}
	}
}

// commit logs a transaction, and makes it visible when show is called.
func (db *database) commit(e entry, id int, value string) (show func()) {
	db.with(func() { db.log = append(db.log, e) })
	return func() { db.with(func() { db.values[id], db.visible = value, len(db.log) }) }
}

func changeOf(table string, id int) entry {
	return entry{table: table, images: []row{{"id": strconv.Itoa(id)}}}
}

func (db *database) set(id int, value string) { db.commit(changeOf("items", id), id, value)() }

func (db *database) load(_ context.Context, id int) (v string, err error) {
	if db.with(func() { v = db.values[id] }); v == "" {
		return "", tiered.ErrNotFound
	}
	return v, nil
}

func (db *database) Check(_ context.Context, spec dblog.Spec) (found dblog.Findings, err error) {
	db.mu.Lock()
	defer db.mu.Unlock()
	for _, table := range spec.Tables {
		columns := make([]dblog.Column, len(table.Columns))
		for i, name := range table.Columns {
			var known bool
			if columns[i], known = db.types[name]; !known {
				columns[i].Type = dblog.Integer
			}
		}
		found.Columns = append(found.Columns, columns)
	}
	db.unmade = db.unmade && spec.Preview
	found.Warnings, found.Pending = db.warnings, db.unmade
	return found, db.down
}

func (db *database) Open(_ context.Context, spec dblog.Spec, checkpoint string) (dblog.Stream, bool, error) {
	db.mu.Lock()
	defer db.mu.Unlock()
	at, err := strconv.Atoi(checkpoint)
	resumed := err == nil && at >= db.purged
	if !resumed {
		at = len(db.log)
	}
	return &stream{db, spec, at}, resumed, db.down
}

type stream struct {
	db    *database
	spec  dblog.Spec
	start int
}

func (s *stream) Read(ctx context.Context, sink dblog.Sink) error {
	for at := s.start; ; at++ {
		if err := sink.Commit(dblog.Commit{Offset: uint64(at), Checkpoint: strconv.Itoa(at)}); err != nil {
			return err
		}
		var e entry
		if err := s.db.await(ctx, func() bool { s.db.read = at; return at < len(s.db.log) && !s.db.stalled }); err != nil {
			return err
		}
		if s.db.with(func() { e = s.db.log[at] }); e.poison {
			return dblog.ErrBroken
		}
		for i, table := range s.spec.Tables {
			if table.Name == e.table {
				e.deliver(sink, i, table.Columns)
			}
		}
	}
}

func (e *entry) deliver(sink dblog.Sink, table int, columns []string) {
	if e.unknown {
		sink.Unknown(table, "TRUNCATE")
	}
	for _, image := range e.images {
		values := make([]dblog.Value, len(columns))
		for i, column := range columns {
			if data, given := image[column]; data == null {
				values[i].State = dblog.Null
			} else if given {
				values[i] = dblog.Value{State: dblog.Present, Data: []byte(data)}
			}
		}
		sink.Row(table, values)
	}
}

func (s *stream) Head(context.Context) (head uint64, err error) {
	s.db.with(func() { head, err = uint64(len(s.db.log)), s.db.down })
	return head, err
}

func (s *stream) AwaitVisible(ctx context.Context, commits []dblog.Commit) error {
	return s.db.await(ctx, func() bool { return uint64(s.db.visible) >= commits[len(commits)-1].Offset })
}

func (s *stream) Settle(ctx context.Context) error {
	return s.db.await(ctx, func() bool { return s.db.visible >= s.start })
}

func (s *stream) Confirm(_ context.Context, checkpoint string) error {
	s.db.with(func() { s.db.confirms = checkpoint })
	return nil
}

func (s *stream) Close() {}

// A site is a database and a Redis.
type site struct {
	*testing.T
	db    *database
	redis *miniredis.Miniredis
	log   *logBook
}

func newSite(t *testing.T) site {
	t.Parallel()
	return site{t, &database{values: map[int]string{1: "old", 2: "old"}}, miniredis.RunT(t), new(logBook)}
}

type (
	cache   = tiered.Cache[int, string]
	options = tiered.Options[int, string]
)

func fromCommit(o *options) { o.Consistency.FromCommit = true }

func named(name string) func(*options) { return func(o *options) { o.Name = name } }

func (s site) cache(tweaks ...func(*options)) *cache {
	o := options{Name: "item", Load: s.db.load}
	for _, tweak := range tweaks {
		tweak(&o)
	}
	return openOn(s, o)
}

func openOn[K comparable](s site, o tiered.Options[K, string]) *tiered.Cache[K, string] {
	client := redis.NewClient(&redis.Options{Addr: s.redis.Addr()})
	o.Redis, o.MaxStaleness, o.Logger = client, bound, s.log.logger()
	c, err := tiered.New(o)
	require.NoError(s, err)
	s.Cleanup(func() { _, _ = c.Close(), client.Close() })
	return c
}

func (s site) options(tables follow.Tables) follow.Options {
	return follow.Options{Name: "test", Source: s.db, Tables: tables, Logger: s.log.logger()}
}

func (s site) follow(tables follow.Tables) *follow.Follower {
	f, err := follow.Start(s.Context(), s.options(tables))
	require.NoError(s, err)
	s.Cleanup(f.Close)
	return f
}

// node starts a cache that follows the table "items".
func (s site) node(tweaks ...func(*options)) (*cache, *follow.Follower) {
	c := s.cache(tweaks...)
	return c, s.follow(follow.Tables{"items": {follow.Key(c, "id")}})
}

func (s site) eventually(met func() bool, what string) {
	s.Helper()
	require.Eventually(s, met, 30*time.Second, 2*time.Millisecond, what)
}

func (s site) get(c *cache, id int, opts ...tiered.ReadOption) string {
	s.Helper()
	r, err := c.Lookup(s.Context(), id, opts...)
	if !errors.Is(err, tiered.ErrNotFound) {
		assert.NoError(s, err)
	}
	return r.Value
}

// cached waits until Redis and the node both hold a value.
func cached[K comparable](s site, c *tiered.Cache[K, string], key K, want string) {
	s.Helper()
	s.eventually(func() bool {
		r, _ := c.Lookup(s.Context(), key, tiered.Checked)
		return r.Value == want && r.Source == tiered.SourceLocal
	}, "the value is cached")
}

// keepsReading requires a value for id 1 over several heartbeats.
func (s site) keepsReading(c *cache, want string) {
	s.Helper()
	for range 30 {
		require.Equal(s, want, s.get(c, 1))
		time.Sleep(bound / 10)
	}
}

func (s site) confirmed(checkpoint string) {
	s.Helper()
	s.eventually(func() (ok bool) { s.db.with(func() { ok = s.db.confirms == checkpoint }); return ok }, "the checkpoint is confirmed")
}

func (s site) healthy(c *cache) {
	s.Helper()
	s.eventually(func() bool { return !c.Health().Degraded }, "the cache is healthy")
}

func (s site) complains(c *cache, text string) {
	s.Helper()
	s.eventually(func() bool { return strings.Contains(strings.Join(c.Health().Problems, "\n"), text) }, "Health says: "+text)
}

type logBook struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logBook) logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

func (l *logBook) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logBook) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}
