package faults

import (
	"context"
	"fmt"
	"net"
	"os"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const patience = time.Minute

func connect(t *testing.T, protocol int) (*miniredis.Miniredis, *Switch, *redis.Client) {
	server, s := miniredis.RunT(t), NewSwitch()
	client := redis.NewClient(&redis.Options{Addr: server.Addr(), Protocol: protocol, Dialer: s.Wrap(new(net.Dialer).DialContext),
		MaxRetries: -1, DialerRetries: 1, ReadTimeout: patience, ContextTimeoutEnabled: true})
	t.Cleanup(func() { _ = client.Close() })
	require.NoError(t, client.Ping(t.Context()).Err())
	return server, s, client
}

func subscribe(t *testing.T, client *redis.Client) *redis.PubSub {
	subscriber := client.PSubscribe(t.Context(), "news:*")
	t.Cleanup(func() { _ = subscriber.Close() })
	_, err := subscriber.ReceiveTimeout(t.Context(), patience)
	require.NoError(t, err)
	return subscriber
}

func TestFreezeHoldsCallsAndMessagesUntilRestored(t *testing.T) {
	server, s, client := connect(t, 3)
	subscriber := subscribe(t, client)
	s.Apply(Change{Redis: new(Frozen)})

	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	require.Error(t, client.Set(ctx, "timed-out", 1, 0).Err())
	held := make(chan error, 1)
	go func() { held <- client.Set(t.Context(), "held", 1, 0).Err() }()
	server.Publish("news:1", "late")
	_, err := subscriber.ReceiveTimeout(t.Context(), 100*time.Millisecond)
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)
	assert.Empty(t, server.Keys())

	s.Apply(Restore())
	require.NoError(t, <-held)
	message, err := subscriber.ReceiveMessage(t.Context())
	require.NoError(t, err)
	assert.Equal(t, "late", message.Payload)
}

func TestStopCutsOnlyTheSwitchedConnections(t *testing.T) {
	server, s, client := connect(t, 3)
	subscriber := subscribe(t, client)
	other := redis.NewClient(&redis.Options{Addr: server.Addr()})
	defer other.Close()

	s.Apply(Change{Redis: new(Stopped)})
	_, err := subscriber.ReceiveTimeout(t.Context(), patience)
	require.Error(t, err)
	require.ErrorIs(t, client.Ping(t.Context()).Err(), errStopped)
	require.NoError(t, other.Ping(t.Context()).Err())

	s.Apply(Restore())
	require.Eventually(t, func() bool { return client.Ping(t.Context()).Err() == nil }, patience, 10*time.Millisecond)
}

func TestDropLosesMessagesAndNothingElse(t *testing.T) {
	for _, protocol := range []int{2, 3} {
		t.Run(fmt.Sprint("RESP", protocol), func(t *testing.T) {
			_, s, client := connect(t, protocol)
			subscriber := subscribe(t, client)
			s.Apply(Change{DropMessages: new(true)})

			require.NoError(t, client.RPush(t.Context(), "list", "message", "b", "c").Err())
			assert.Len(t, client.LRange(t.Context(), "list", 0, -1).Val(), 3, "a reply that only looks like a message")
			require.NoError(t, client.Publish(t.Context(), "news:1", "lost").Err())
			_, err := subscriber.ReceiveTimeout(t.Context(), 300*time.Millisecond)
			require.ErrorIs(t, err, os.ErrDeadlineExceeded)
			require.NoError(t, subscriber.Ping(t.Context()))
			reply, err := subscriber.ReceiveTimeout(t.Context(), patience)
			require.NoError(t, err)
			assert.IsType(t, &redis.Pong{}, reply)

			s.Apply(Restore())
			require.NoError(t, client.Publish(t.Context(), "news:1", "heard").Err())
			message, err := subscriber.ReceiveMessage(t.Context())
			require.NoError(t, err)
			assert.Equal(t, "heard", message.Payload)
		})
	}
}

func TestRepliesAreSortedWhereverTheStreamIsCut(t *testing.T) {
	const (
		message = ">4\r\n$8\r\npmessage\r\n$1\r\n*\r\n$1\r\nc\r\n$6\r\n*2\r\n\r\n\r\n"
		others  = "+PONG\r\n*2\r\n$4\r\npong\r\n$0\r\n\r\n$-1\r\n%1\r\n+a\r\n:1\r\n"
		stream  = message + others + message + others
	)
	s := NewSwitch()
	s.Apply(Change{DropMessages: new(true)})
	for cut := range len(stream) {
		c := &conn{owner: s}
		c.sortReplies([]byte(stream[:cut]))
		c.sortReplies([]byte(stream[cut:]))
		require.Equal(t, others+others, string(c.ready), "cut at %d", cut)
	}
}
