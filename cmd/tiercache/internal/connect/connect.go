// Package connect opens the command's connection to Redis. Unlike a service's, it
// waits only so long for any answer, and never reads from a replica.
package connect

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/internal/redisconn"
	"github.com/tiercache/tiercache/internal/topology"
	"github.com/tiercache/tiercache/remote"
)

// A Conn is a client of one server, a Sentinel group or a cluster.
type Conn struct {
	redis.UniversalClient
	Link     *remote.Link
	Topology topology.Topology
	Timeout  time.Duration

	Description string // names the target, without its passwords
	Replica     bool   // the server is a replica, and not one of a cluster

	unwatch func() bool
}

// Open connects, and finds out by itself if the server is part of a cluster. The
// connection is closed when ctx ends, which is what stops a call that is waiting.
func Open(ctx context.Context, o Options) (*Conn, error) {
	c, mode, err := open(ctx, o, false)
	if err == nil && mode == "cluster" && c.Topology.Cluster == nil {
		c.Close()
		c, mode, err = open(ctx, o, true)
	}
	if err == nil && mode == "sentinel" {
		c.Close()
		return nil, fmt.Errorf("%s is a Sentinel; add ?master_name=NAME to the URL", c.Description)
	}
	return c, err
}

func open(ctx context.Context, o Options, cluster bool) (c *Conn, mode string, err error) {
	target, err := o.target(cluster)
	if err != nil {
		return nil, "", fmt.Errorf("-redis: %w", err)
	}
	c = &Conn{Timeout: o.Timeout, Description: target.Description}
	c.UniversalClient = target.Client(func(dial redisconn.Dial) redisconn.Dial {
		return func(ctx context.Context, network, addr string) (net.Conn, error) {
			ctx, cancel := context.WithTimeout(ctx, o.Timeout)
			defer cancel()
			return dial(ctx, network, addr)
		}
	})
	// go-redis tries each server of a cluster or a group in turn, so a call gets twice the time.
	c.AddHook(deadline(2 * o.Timeout))
	c.unwatch = context.AfterFunc(ctx, func() { _ = c.UniversalClient.Close() })
	if c.Topology, err = topology.Of(c.UniversalClient); err == nil {
		c.Link, err = remote.NewLink(c.UniversalClient)
	}
	if err == nil {
		mode, err = c.greet(ctx)
	}
	if err != nil {
		c.Close()
		return nil, "", fmt.Errorf("cannot use %s: %w%s", c.Description, err, advice(err, c.Topology.Sentinel))
	}
	return c, mode, nil
}

// greet asks the server what it is. HELLO needs no right, but some servers lack it.
func (c *Conn) greet(ctx context.Context) (mode string, err error) {
	if c.Topology.Sharded() {
		return "cluster", c.Refresh(ctx) // any of its servers can answer that
	}
	hello := redis.NewMapStringInterfaceCmd(ctx, "HELLO")
	if err = c.Process(ctx, hello); IsAnswer(err) {
		if err = c.Ping(ctx).Err(); redis.HasErrorPrefix(err, "NOPERM") {
			err = nil
		}
		if err == nil && c.ClusterSlots(ctx).Err() == nil {
			return "cluster", nil
		}
		return "", err
	}
	mode, _ = hello.Val()["mode"].(string)
	c.Replica = hello.Val()["role"] == "replica"
	return mode, err
}

func advice(err error, sentinel bool) string {
	switch text := err.Error(); {
	case !strings.Contains(text, "NOAUTH") && !strings.Contains(text, "WRONGPASS"):
		return ""
	case sentinel:
		return fmt.Sprintf(" (set %s and %s, and for the Sentinels %s and %s)", EnvUser, EnvPassword, EnvSentinelUser, EnvSentinelPassword)
	}
	return fmt.Sprintf(" (set %s and %s)", EnvUser, EnvPassword)
}

// Close ends the connection.
func (c *Conn) Close() {
	c.unwatch()
	_ = c.UniversalClient.Close() // it may be closed already, and nothing is waiting to be sent
}

// IsAnswer reports whether an error came from the server, and so shows that it is there.
func IsAnswer(err error) bool {
	_, answered := errors.AsType[redis.Error](err)
	return answered
}

// A deadline is a hook that limits the time of each call, with all of its retries.
type deadline time.Duration

func (deadline) DialHook(next redis.DialHook) redis.DialHook { return next }

func (d deadline) ProcessHook(next redis.ProcessHook) redis.ProcessHook { return within(d, next) }

func (d deadline) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return within(d, next)
}

func within[T any](d deadline, next func(context.Context, T) error) func(context.Context, T) error {
	return func(ctx context.Context, commands T) error {
		ctx, cancel := context.WithTimeout(ctx, time.Duration(d))
		defer cancel()
		return next(ctx, commands)
	}
}
