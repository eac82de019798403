package integration

import (
	"bufio"
	"context"
	"fmt"
	"log"
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/tiered"
)

// childEnv makes the test binary a node of its own, on the Redis that it names.
const childEnv = "TIERCACHE_TEST_CHILD_REDIS"

// childRow is the one row that a child knows.
const childRow = 1

// runChild answers each line of its input with one of output. A line is a
// command and the version that the database holds by then.
func runChild(addr string) {
	ctx := context.Background()
	var command string
	var version int
	hang := func() {
		fmt.Println("inside")
		time.Sleep(forever)
	}
	o := options{Name: cacheName, Redis: redis.NewClient(&redis.Options{Addr: addr})}
	generousBudgets(&o)
	o.Consistency.RequireRedis, o.Consistency.UpdateTimeout = true, forever
	o.Load = func(context.Context, int) (row, error) {
		if command == "load" {
			hang()
		}
		return makeRow(childRow, version), nil
	}
	cache, err := tiered.New(o)
	if err != nil {
		log.Fatal(err)
	}
	for in := bufio.NewScanner(os.Stdin); in.Scan(); {
		if _, err := fmt.Sscan(in.Text(), &command, &version); err != nil {
			log.Fatal(err)
		}
		for command != "get" && cache.Health().Degraded {
			time.Sleep(time.Millisecond)
		}
		switch command {
		case "get", "load":
			r, _ := cache.Get(ctx, childRow)
			fmt.Println(r.Version)
		case "cached":
			_, _ = cache.Get(ctx, childRow)
			found, _ := cache.Inspect(ctx, childRow)
			fmt.Println(found[0].Local.Version != 0 && found[0].Local.Value.Version == version)
		case "update":
			fmt.Println(cache.Delete(ctx, childRow, func(context.Context) error { hang(); return nil }))
		}
	}
}

type child struct {
	*testserver.Child
	t   *testing.T
	out *bufio.Scanner
}

func startChild(t *testing.T, s *site) *child {
	self, err := os.Executable()
	require.NoError(t, err)
	cmd := exec.Command(self)
	cmd.Env = append(os.Environ(), childEnv+"="+s.single.Addr)
	c := testserver.StartChild(t, cmd)
	return &child{c, t, bufio.NewScanner(c.Out)}
}

func (c *child) send(command string, version int) {
	_, err := fmt.Fprintln(c.In, command, version)
	require.NoError(c.t, err)
}

func (c *child) answer() string {
	require.True(c.t, c.out.Scan(), "the child ended")
	return c.out.Text()
}

func (c *child) ask(command string, version int) string {
	c.send(command, version)
	return c.answer()
}

func TestProcessPausedPastTheBoundWakesToTheNewValue(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	_, nodes := s.start(1)
	c := startChild(t, s)
	for version := 1; version <= 2; version++ {
		eventually(t, "the child to cache the row", func() bool { return c.ask("cached", version) == "true" })
		testserver.Freeze(t, c.Process)
		s.single.Do("CLIENT", "KILL", "TYPE", "pubsub", "USER", "default") // no message waits for it either
		written := nodes[0].update(childRow)
		time.Sleep(bound)
		c.send("get", written) // it is the first thing that the child finds
		testserver.Thaw(t, c.Process)
		require.Equal(t, strconv.Itoa(written), c.answer())
	}
}

func TestWriterKilledAfterItsCommitLeavesNothingStale(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	db, nodes := s.start(2)
	cacheOn(nodes, childRow)
	c := startChild(t, s)
	require.Equal(t, "inside", c.ask("update", 1))

	requireVersion(nodes, childRow, 1, bound/2) // the old row goes back into both tiers
	written := db.commit(childRow)
	c.Kill()
	requireWithinBound(nodes, childRow, written.Version)
}

func TestKilledLeaseHolderDoesNotStopOtherNodes(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	_, nodes := s.start(2)
	c := startChild(t, s)
	require.Equal(t, "inside", c.ask("load", 1))
	c.Kill()
	lease := s.key("*:lease:*")

	requireVersion(nodes, childRow, 1, 0)
	requireWithinBound(nodes, childRow, nodes[0].update(childRow))
	require.Zero(t, s.admin.Exists(t.Context(), lease).Val(), "a write ends the lease")
	requireRecovery(childRow, nodes...)
}
