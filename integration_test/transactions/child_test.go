package transactions

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered"
)

// childEnv makes the test binary a writer of its own. It holds its orders, as JSON.
const childEnv = "TIERCACHE_TEST_CHILD_ORDERS"

// orders have a child sell the products 1 to Last. It reports that with Tags or
// Clear if one is set, and otherwise by key.
type orders struct {
	Place place
	Last  int64
	Tags  []string
	Clear bool

	UpdateTimeout time.Duration // zero for the default
}

// runChild makes one transaction. It prints each step that it has reached, and
// waits for a line of input before the next. It never lets Transact end.
func runChild(encoded string) {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	in := bufio.NewScanner(os.Stdin)
	reach := func(step string) {
		if fmt.Println(step); !in.Scan() {
			os.Exit(1)
		}
	}
	var o orders
	check(json.Unmarshal([]byte(encoded), &o))
	driver := drivers[o.Place.Driver]
	db, err := driver.open(o.Place.Addr, o.Place.Schema)
	check(err)
	opts := cacheOptions(driver, db, redis.NewClient(&redis.Options{Addr: o.Place.Redis}))
	opts.Consistency.UpdateTimeout = o.UpdateTimeout
	cache, err := tiered.New(opts)
	check(err)
	for cache.Health().Degraded {
		time.Sleep(10 * time.Millisecond)
	}

	reach("ready")
	check(tiered.Transact(context.Background(), func(ctx context.Context) error {
		check(db.bareTx(ctx, func(ctx context.Context) error {
			ids := span(1, o.Last)
			check(takeOne(ctx, db, ids...))
			switch {
			case o.Clear:
				check(cache.Clear(ctx))
			case o.Tags != nil:
				check(cache.InvalidateTags(ctx, o.Tags...))
			default:
				check(cache.Invalidate(ctx, ids...))
			}
			reach("written")
			return nil
		}))
		reach("committed")
		return errors.New("the child should have been killed")
	}))
}

type child struct {
	site *site
	in   io.Writer
	out  *bufio.Scanner
	kill func()
}

// startChild returns a child that is ready to begin its transaction.
func (s *site) startChild(o orders) *child {
	t := s.t
	o.Place = s.place
	encoded, err := json.Marshal(o)
	require.NoError(t, err)
	self, err := os.Executable()
	require.NoError(t, err)
	cmd := exec.Command(self)
	cmd.Env = append(os.Environ(), childEnv+"="+string(encoded))
	process := testserver.StartChild(t, cmd)
	c := &child{s, process.In, bufio.NewScanner(process.Out), process.Kill}
	c.await("ready")
	return c
}

func (c *child) await(step string) {
	require.True(c.site.t, c.out.Scan(), "the child ended")
	require.Equal(c.site.t, step, c.out.Text())
}

func (c *child) goOnTo(step string) {
	_, err := fmt.Fprintln(c.in)
	require.NoError(c.site.t, err)
	c.await(step)
}

// requireKillIsHarmless has the nodes read the old rows, lets the child commit,
// kills it, and requires that the nodes come to the new rows by themselves.
func (c *child) requireKillIsHarmless(ids []int64) {
	c.site.t.Helper()
	c.site.readMeanwhile(ids...)
	c.goOnTo("committed")
	c.kill()
	c.site.requireSettled(fullStock-1, ids...)
}
