package proxy

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
)

func setUp(t *testing.T) (*miniredis.Miniredis, *Proxy, *redis.Client) {
	server, p := miniredis.RunT(t), New(t)
	client := redis.NewClient(&redis.Options{Addr: server.Addr(), Dialer: p.Dial, MaxRetries: -1, DialerRetries: 1})
	t.Cleanup(func() { _ = client.Close() })
	require.NoError(t, client.Ping(t.Context()).Err())
	return server, p, client
}

func subscribe(t *testing.T, client *redis.Client) *redis.PubSub {
	sub := client.PSubscribe(t.Context(), "*")
	t.Cleanup(func() { _ = sub.Close() })
	_, err := sub.Receive(t.Context())
	require.NoError(t, err)
	return sub
}

func TestRulesDropAndRepeatSingleMessages(t *testing.T) {
	server, p, client := setUp(t)
	sub := subscribe(t, client)
	p.Add(func(f Frame) Verdict {
		if f.IsMessage() && f.Contains("twice") {
			return Verdict{Replace: slices.Repeat(f.Data, 2)}
		}
		return Verdict{Drop: f.IsMessage() && f.Contains("lost")}
	})
	for _, payload := range []string{"lost", "twice", "once\r\n"} {
		server.Publish("channel", payload)
	}
	for _, want := range []string{"twice", "twice", "once\r\n"} {
		m, err := sub.ReceiveMessage(t.Context())
		require.NoError(t, err)
		require.Equal(t, want, m.Payload)
	}
}

func TestEveryKindOfMessageIsKnownButASentinelsEvent(t *testing.T) {
	server := testserver.Start(t)
	for _, protocol := range []int{2, 3} {
		p := New(t)
		p.Add(func(f Frame) Verdict { return Verdict{Drop: f.IsMessage() && f.Contains("first")} })
		client := redis.NewClient(&redis.Options{Addr: server.Addr, Dialer: p.Dial, Protocol: protocol})
		defer client.Close()
		for _, c := range []struct {
			subscribe              func(context.Context, ...string) *redis.PubSub
			publish, channel, want string
		}{
			{client.Subscribe, "PUBLISH", "plain", "second"},
			{client.PSubscribe, "PUBLISH", "pattern", "second"},
			{client.SSubscribe, "SPUBLISH", "sharded", "second"},
			{client.Subscribe, "PUBLISH", "+switch-master", "first"},
		} {
			sub := c.subscribe(t.Context(), c.channel, "another")
			defer sub.Close()
			_, err := sub.Receive(t.Context())
			require.NoError(t, err)
			server.Do(c.publish, c.channel, "first")
			server.Do(c.publish, c.channel, "second")
			m, err := sub.ReceiveMessage(t.Context())
			require.NoError(t, err)
			require.Equal(t, c.want, m.Payload, c.channel)
		}
	}
}

func TestHeldCommandLandsAfterItsSenderGaveUp(t *testing.T) {
	server, p, client := setUp(t)
	release := p.Hold(func(f Frame) bool { return slices.Equal(f.Args(), []string{"set", "key", "late"}) })
	require.Error(t, client.WithTimeout(time.Second).Set(context.Background(), "key", "late", 0).Err())
	require.False(t, server.Exists("key"))
	release()
	require.Eventually(t, func() bool { return server.Exists("key") }, time.Minute, time.Millisecond)
}

func TestCutRefusesUntilRestored(t *testing.T) {
	_, p, client := setUp(t)
	restore := p.Cut()
	require.Error(t, client.Ping(t.Context()).Err())
	restore()
	require.Eventually(t, func() bool { return client.Ping(t.Context()).Err() == nil }, time.Minute, time.Millisecond)
}

func TestSilencedSubscriberHearsNothingWhileCommandsPass(t *testing.T) {
	_, p, client := setUp(t)
	sub := subscribe(t, client)
	p.SilenceSubscribers()
	require.EqualValues(t, 1, client.Publish(t.Context(), "channel", "unheard").Val())
	_, err := sub.ReceiveTimeout(t.Context(), 100*time.Millisecond)
	require.ErrorContains(t, err, "timeout")
}
