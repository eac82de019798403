package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/control"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/database"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/dbtest"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/shoptest"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/staleness"
	"github.com/tiercache/tiercache/internal/testserver"
)

// A followingShop is processes of one node each, and the database's own client.
type followingShop struct {
	t         *testing.T
	address   string // of the database
	greeting  string
	urls      []string
	processes map[string]*process // by URL
	round     int64
}

func TestPlainSQLShowsOnEveryNodeWhicheverProcessIsKilled(t *testing.T) {
	t.Parallel()
	dbtest.EachServer(t, func(t *testing.T, server *testserver.Database, newDatabase func(*testing.T) string) {
		redis := testserver.Start(t)
		s := &followingShop{t: t, address: newDatabase(t), processes: map[string]*process{}}
		args := []string{"-nodes", "1", "-follow", "-db", s.address, "-redis", redis.URL()}
		for _, p := range []*process{spawn(t, args...), spawn(t, args...), spawn(t, args...)} {
			greeting, urls := p.ready(t)
			assert.NotContains(t, greeting, "s3cret")
			s.greeting, s.urls, s.processes[urls[0]] = greeting, append(s.urls, urls[0]), p
		}

		s.changeAfter("nothing", func() {})
		var frozen string
		s.changeAfter("the leader froze", func() {
			frozen = s.remove(true)
			testserver.Freeze(t, s.processes[frozen].cmd.Process)
		})
		s.awaitLocalHits()
		testserver.Thaw(t, s.processes[frozen].cmd.Process)
		s.urls = append(s.urls, frozen)
		s.requireChanged("the leader thawed")

		s.changeAfter("Redis was killed", redis.Kill)
		redis.Restart()
		s.changeAfter("the database was killed", server.Restart)
		s.changeAfter("the leader was killed", func() { require.NoError(t, s.processes[s.remove(true)].cmd.Process.Kill()) })
		s.changeAfter("another node was killed", func() { require.NoError(t, s.processes[s.remove(false)].cmd.Process.Kill()) })
		s.awaitLocalHits()
		command(t, exitOK, "verify", s.urls[0])
		assert.NotContains(t, s.processes[s.urls[0]].interrupt(t), "s3cret")

		if db := s.client(); db.Postgres {
			removal := regexp.MustCompile(`\n  (SELECT pg_drop.*)`).FindStringSubmatch(s.greeting)
			require.NotNil(t, removal, s.greeting)
			shoptest.Eventually(t, "the greeting's statements remove the slot", func() bool {
				_, err := db.ExecContext(t.Context(), removal[1])
				return err == nil
			})
		}
	})
}

func (s *followingShop) client() *database.DB {
	db, err := database.Open(s.t.Context(), s.address, 1)
	require.NoError(s.t, err)
	s.t.Cleanup(func() { _ = db.Close() })
	return db
}

func (s *followingShop) following(url string) control.Following {
	var status control.Status
	require.NoError(s.t, json.Unmarshal([]byte(shoptest.Do(s.t, "GET", url+"/demo/node", "").Body), &status))
	require.NotNil(s.t, status.Follow)
	return *status.Follow
}

// remove takes the leader, or another node, out of those that are read.
func (s *followingShop) remove(leader bool) (url string) {
	shoptest.Eventually(s.t, "there is such a node", func() bool {
		i := slices.IndexFunc(s.urls, func(url string) bool { return s.following(url).Leading == leader })
		if i >= 0 {
			url, s.urls = s.urls[i], slices.Delete(slices.Clone(s.urls), i, i+1)
		}
		return i >= 0
	})
	return url
}

func (s *followingShop) product(url string, id int64) shoptest.Reply {
	return shoptest.Do(s.t, "GET", fmt.Sprint(url, "/api/products/", id), "")
}

// listing gives the category that product 8 is moved to in this round.
func (s *followingShop) listing(url string) string {
	return shoptest.Do(s.t, "GET", fmt.Sprint(url, "/api/products?category=shelf-", s.round), "").Body
}

// awaitLocalHits waits until the log is followed, and every node holds product 7.
func (s *followingShop) awaitLocalHits() {
	for _, url := range s.urls {
		shoptest.Eventually(s.t, "the node serves from memory", func() bool {
			return s.following(url).Lag < staleness.Bound && s.product(url, 7).Header.Get("X-Cache-Tier") == "local"
		})
	}
}

// changeAfter has the nodes cache what it will change, causes a fault, and at once
// changes a price, adds a product and moves another in SQL.
func (s *followingShop) changeAfter(what string, fault func()) {
	s.awaitLocalHits()
	s.round++
	for _, url := range s.urls {
		require.Equal(s.t, http.StatusNotFound, s.product(url, 1000+s.round).Status)
		require.JSONEq(s.t, `[]`, s.listing(url))
	}
	fault()
	db := s.client()
	_, err := db.ExecContext(s.t.Context(), `INSERT INTO products (id, name, price_cents, stock) VALUES (?, 'Mug', 1, 1)`, 1000+s.round)
	require.NoError(s.t, err)
	_, err = db.ExecContext(s.t.Context(), `UPDATE products SET category = ? WHERE id = 8`, fmt.Sprint("shelf-", s.round))
	require.NoError(s.t, err)
	_, err = db.ExecContext(s.t.Context(), `UPDATE products SET price_cents = ? WHERE id = 7`, 998+s.round)
	require.NoError(s.t, err)
	time.Sleep(staleness.Bound)
	s.requireChanged(what)
}

func (s *followingShop) requireChanged(after string) {
	for _, url := range s.urls {
		require.Contains(s.t, s.product(url, 7).Body, fmt.Sprintf(`"price_cents":%d,`, 998+s.round), "after %s", after)
		require.Contains(s.t, s.product(url, 1000+s.round).Body, "Mug", "after %s", after)
		require.Contains(s.t, s.listing(url), `"id":8,`, "after %s", after)
	}
}
