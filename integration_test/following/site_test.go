package following

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/follow"
)

// A place is what a process needs in order to join a site.
type place struct {
	Dialect, Address, Name string
	Redis                  []string // several are a cluster
}

func (p *place) client() redis.UniversalClient {
	return redis.NewUniversalClient(&redis.UniversalOptions{Addrs: p.Redis})
}

func (p *place) followOptions(tables follow.Tables) follow.Options {
	return follow.Options{Name: p.Name, Source: dialects[p.Dialect].source(p.Address), Tables: tables}
}

// A site is one test's database, with the table "items", and its Redis.
type site struct {
	*dialect
	place
	t      *testing.T
	server *testserver.Database
	redis  *testserver.Server
	db     *sql.DB // for loaders
	// sessions keeps no connection, so that no session's settings reach another.
	sessions  *sql.DB
	committed time.Time // when exec last returned
}

var sites atomic.Int32

const itemColumns = "(id BIGINT PRIMARY KEY, version INT, name VARCHAR(40))"

func newSite(t *testing.T, dialect string, server *testserver.Database) *site {
	s := &site{dialect: dialects[dialect], t: t, server: server, redis: testserver.Start(t)}
	name := fmt.Sprint("site", sites.Add(1))
	s.place = place{Dialect: dialect, Address: s.address(server, name), Name: name, Redis: []string{s.redis.Addr}}
	s.sessions = s.open(s.address(server, s.admin))
	s.exec("CREATE DATABASE " + name)
	require.NoError(t, s.sessions.Close())
	s.db, s.sessions = s.open(s.Address), s.open(s.Address)
	s.sessions.SetMaxIdleConns(0)
	t.Cleanup(func() { _, _ = s.db.Close(), s.sessions.Close() })
	s.exec("CREATE TABLE items "+itemColumns, "INSERT INTO items VALUES (1, 1, 'old'), (2, 1, 'old'), (3, 1, 'old')")
	return s
}

// exec runs statements in one new session.
func (s *site) exec(statements ...string) {
	s.t.Helper()
	require.NoError(s.t, s.try(statements...))
	s.committed = time.Now()
}

func (s *site) try(statements ...string) error { return execOn(s.sessions, statements...) }

func execOn(db *sql.DB, statements ...string) error {
	ctx, cancel := context.WithTimeout(context.Background(), 5*patience)
	defer cancel()
	session, err := db.Conn(ctx)
	if err != nil {
		return err
	}
	defer session.Close()
	for _, statement := range statements {
		if _, err := session.ExecContext(ctx, statement); err != nil {
			_, _ = session.ExecContext(ctx, "ROLLBACK")
			return fmt.Errorf("%s: %w", statement, err)
		}
	}
	return nil
}

// inBackground starts statements that will not end until the last argument has run. The
// function that it returns runs that, and waits for them.
func (s *site) inBackground(statements []string, unblock string) (finish func()) {
	done := make(chan error, 1)
	go func() { done <- s.try(statements...) }()
	finish = sync.OnceFunc(func() {
		s.exec(unblock)
		require.NoError(s.t, <-done)
		s.committed = time.Now()
	})
	s.t.Cleanup(finish)
	return finish
}

func (s *site) firstColumn(query string) (values []string) {
	rows, err := s.sessions.Query(query)
	require.NoError(s.t, err)
	defer rows.Close()
	columns, err := rows.Columns()
	require.NoError(s.t, err)
	for rows.Next() {
		row := make([]any, len(columns))
		for i := range row {
			row[i] = new(sql.NullString)
		}
		require.NoError(s.t, rows.Scan(row...))
		values = append(values, row[0].(*sql.NullString).String)
	}
	require.NoError(s.t, rows.Err())
	return values
}

// useAnyColumn lets a table's rules use columns outside its primary key.
func (s *site) useAnyColumn(table string) {
	if s.logsOldRows != "" {
		s.exec(fmt.Sprintf(s.logsOldRows, table))
	}
}

// eventually polls on the test's own goroutine, so done may fail the test.
func (s *site) eventually(what string, done func() bool) {
	s.t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(20 * time.Millisecond) {
		require.True(s.t, time.Now().Before(deadline), "waited %v for %s", patience, what)
	}
}

// optionsOf returns those of a cache of the one text that a query gives, which keeps whatever it is not told of.
func optionsOf[K comparable](db *sql.DB, client redis.UniversalClient, name string, query func(K) string) tiered.Options[K, string] {
	return tiered.Options[K, string]{
		Name: name, Redis: client, NotFound: sql.ErrNoRows, NotFoundTTL: time.Hour, LocalTTL: time.Hour,
		Consistency: tiered.ConsistencyOptions{FromCommit: true},
		Load: func(ctx context.Context, key K) (text string, err error) {
			return text, db.QueryRowContext(ctx, query(key)).Scan(&text)
		},
	}
}

func itemName(id int64) string { return fmt.Sprint("SELECT name FROM items WHERE id = ", id) }

// A node is one cache and its follower.
type node[K comparable] struct {
	*tiered.Cache[K, string]
	follower *follow.Follower
	site     *site
}

func (s *site) logger() *slog.Logger { return slog.New(slog.NewTextHandler(s.t.Output(), nil)) }

func (s *site) newClient() redis.UniversalClient {
	client := s.client()
	s.t.Cleanup(func() { _ = client.Close() })
	return client
}

func open[K comparable](s *site, o tiered.Options[K, string]) *tiered.Cache[K, string] {
	c, err := tiered.New(o)
	require.NoError(s.t, err)
	s.t.Cleanup(func() { _ = c.Close() })
	return c
}

func (s *site) follow(tables follow.Tables) *follow.Follower {
	o := s.followOptions(tables)
	o.Logger = s.logger()
	f, err := follow.Start(s.t.Context(), o)
	require.NoError(s.t, err)
	s.t.Cleanup(f.Close)
	return f
}

// nodeFor starts a node whose keys are in some columns of a table.
func nodeFor[K comparable](s *site, query func(K) string, key func(K) string, table string, columns ...string) node[K] {
	o := optionsOf(s.db, s.newClient(), "item", query)
	o.Key = key
	c := open(s, o)
	return node[K]{c, s.follow(follow.Tables{table: {follow.Key(c, columns...)}}), s}
}

// node starts a node for the names of items, and has it cache the first three.
func (s *site) node() node[int64] {
	n := nodeFor(s, itemName, nil, "items", "id")
	for id := range int64(3) {
		n.caches(id+1, n.load(id+1))
	}
	return n
}

const absent = "no such row"

func (n node[K]) load(id int64) string {
	return strings.Join(n.site.firstColumn(itemName(id)), "")
}

// caches waits until the node and Redis hold a value. It fails if a read that starts a bound after
// the last commit gives another. A node that only reads from the database does not pass.
func (n node[K]) caches(key K, want string) {
	t := n.site.t
	t.Helper()
	read := func(opts ...tiered.ReadOption) bool {
		due := time.Since(n.site.committed) > bound
		r, err := n.Lookup(t.Context(), key, opts...)
		if errors.Is(err, tiered.ErrNotFound) {
			r.Value = absent
		} else if err != nil {
			return false // the pool's connections have not got over a restart
		}
		require.False(t, due && r.Value != want, "key %v: read %q from %v, and %q was due", key, r.Value, r.Source, want)
		return r.Value == want && r.Source == tiered.SourceLocal
	}
	n.site.eventually(fmt.Sprintf("key %v to be cached as %q", key, want), func() bool { return read() && read(tiered.Checked) })
}

// withoutClear runs fn, whose changes must be turned into keys.
func (n node[K]) withoutClear(fn func()) {
	n.site.t.Helper()
	before := n.follower.Stats()
	fn()
	if after := n.follower.Stats(); after.Errors == before.Errors { // a starved leader may have lost its place
		require.Equal(n.site.t, before.Clears, after.Clears, "Clears")
	}
}
