package invalidation

import (
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"
)

func receive[T any](t *testing.T, c <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-c:
	case <-time.After(30 * time.Second):
		t.Fatal("nothing came")
	}
	return v
}

func TestSubscriberReportsALostConnectionAndReplacesIt(t *testing.T) {
	server := miniredis.RunT(t)
	client := redis.NewClient(&redis.Options{Addr: server.Addr()})
	defer client.Close()
	s := NewSubscriber(client)
	defer s.Close()
	states, names := make(chan error, 100), make(chan string, 1)
	remove := s.Listen(Listener{
		Cache: "product", State: func(err error) { states <- err },
		Message: func(m Message, _ error) { names <- m.Name },
	})
	require.NoError(t, receive(t, states))

	require.Eventually(t, func() bool {
		s.Restart("product")
		return len(states) > 0
	}, 30*time.Second, 50*time.Millisecond)
	require.ErrorIs(t, receive(t, states), errMissesMessages)
	require.NoError(t, receive(t, states))
	server.Publish("cache-update:product.other:1", format1)
	server.Publish("cache-update:product:2", format1)
	require.Equal(t, "2", receive(t, names))

	remove()
	require.Eventually(t, func() bool { return server.PubSubNumPat() == 0 }, 30*time.Second, 5*time.Millisecond)
}
