package main

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/faults"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/shoptest"
	"github.com/tiercache/tiercache/internal/testserver"
)

func TestVerifyCatchesRowsChangedBehindTheCachesBack(t *testing.T) {
	t.Parallel()
	for name, redis := range map[string]func(*testing.T) string{
		"embedded": func(*testing.T) string { return "" },
		"Cluster":  func(t *testing.T) string { return "redis://" + testserver.StartCluster(t).Addrs()[0] + "?cluster=true" },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := shoptest.Start(t, fleet.Config{Redis: redis(t)})
			for id := range int64(3) {
				shoptest.Fill(t, s, id+1)
			}
			out, _ := command(t, exitOK, "verify", s.URLs[0])
			assert.Equal(t, 3, strings.Count(out, "3 compared with the database, 0 differ"), out)

			_, err := s.DB.Exec(`UPDATE products SET price_cents = 1 WHERE id = 1; DELETE FROM products WHERE id = 2`)
			require.NoError(t, err)
			out, _ = command(t, exitMissed, "verify", "-addr", s.URLs[1])
			assert.Equal(t, 3, strings.Count(out, ", the database has 1\n"), out)
			assert.Equal(t, 3, strings.Count(out, "product 2 is cached, but is not in the database"), out)

			for _, path := range []string{"/api/products/1", "/api/products/2"} {
				shoptest.Do(t, "PATCH", s.URLs[0]+path, `{"stock":1}`) // even a write that fails invalidates
			}
			command(t, exitOK, "verify", s.URLs[0])
		})
	}
}

func TestVerifyIgnoresWritesOnTheirWay(t *testing.T) {
	t.Parallel()
	s := shoptest.Start(t, fleet.Config{})
	s.Nodes[0].Faults.Apply(faults.Change{DropMessages: new(true)})
	nodes := shoptest.Clients(t, s)
	ctx, cancel := context.WithCancel(t.Context())
	var writer sync.WaitGroup
	defer writer.Wait()
	defer cancel()
	write := func(price int64) {
		_, _, _ = nodes[0].Product(ctx, 1)
		_, _ = nodes[1].SetPrice(ctx, 1, price)
	}
	write(0)
	writer.Go(func() {
		for price := int64(1); ctx.Err() == nil; price++ {
			write(price)
			time.Sleep(20 * time.Millisecond)
		}
	})
	out, _ := command(t, exitOK, "verify", s.URLs[0])
	assert.Contains(t, out, "PASS")
}

func TestVerifyDoesNotPassWhatItCouldNotCompare(t *testing.T) {
	t.Parallel()
	s, other := shoptest.Start(t, fleet.Config{Nodes: 1}), shoptest.Start(t, fleet.Config{Nodes: 1})
	_, log := command(t, exitError, "verify", s.URLs[0], other.URLs[0])
	assert.Contains(t, log, "not one shop")

	s.Nodes[0].Faults.Apply(faults.Change{Redis: new(faults.Stopped)})
	_, log = command(t, exitError, "verify", s.URLs[0])
	assert.Contains(t, log, "could not compare Redis")
}
