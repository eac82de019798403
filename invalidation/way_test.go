package invalidation

import (
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
)

// heard is what a listener of one partition was told.
type heard struct {
	ways   chan Way
	states chan error
	names  chan string
}

func listen(s *Subscriber, cache string) heard {
	h := heard{make(chan Way, 100), make(chan error, 100), make(chan string, 100)}
	s.Listen(Listener{
		Cache: cache, HashTags: map[int]string{0: "3560"},
		Way: func(w Way) { h.ways <- w }, State: func(err error) { h.states <- err },
		Message: func(m Message, _ error) { h.names <- m.Name },
	})
	return h
}

func subscriber(t *testing.T, client redis.UniversalClient) *Subscriber {
	s := NewSubscriber(client)
	t.Cleanup(s.Close)
	return s
}

const partitionOne = "cache-update:product:{3560}"

func TestListenerTakesTheFirstWayThatIsAllowed(t *testing.T) {
	server := testserver.StartPrimaries(t, 1)[0]
	for _, step := range []struct {
		want Way
		then string
	}{{ByShard, "-ssubscribe"}, {ByPattern, "-psubscribe"}, {ByChannel, "-subscribe"}} {
		client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{server.Addr}})
		s := NewSubscriber(client)
		h := listen(s, "product")
		require.NoError(t, receive(t, h.states), "a way that is refused is no failure while another is left")
		require.Equal(t, step.want, receive(t, h.ways))

		// A writer publishes in every way that some node uses, and an unstamped one by pattern.
		server.Do("spublish", partitionOne, "2 0 1 1 2 1 7 8\ndelete 1 a")
		if step.want != ByShard {
			server.Do("publish", partitionOne, "2 0 1 1 2 1 7 8\ndelete 1 a")
		}
		server.Do("publish", "cache-update:product:a", "1 delete 0 1 1 2 1 7 8")
		if step.want == ByChannel {
			server.Do("publish", partitionOne, "2 0 1 1 3 1 8 9\ndelete 1 b")
		}
		server.Do("publish", "cache-update:product:b", "1 delete 0 1 1 3 1")
		assert.Equal(t, []string{"a", "b"}, []string{receive(t, h.names), receive(t, h.names)}, step.want)

		s.Close()
		require.NoError(t, client.Close())
		server.Do("acl", "setuser", "default", step.then)
	}
}

func TestRefusalIsReportedToItsOwnCacheAndNamesEachCommand(t *testing.T) {
	server := testserver.Start(t)
	server.Do("acl", "setuser", "default", "resetchannels", "&cache-update:product:*", "-ping")
	s := subscriber(t, server.Client())
	refused, allowed := listen(s, "other"), listen(s, "product")
	require.NoError(t, receive(t, allowed.states))
	assert.Regexp(t, "^PSUBSCRIBE: NOPERM.*; SUBSCRIBE: NOPERM", receive(t, refused.states).Error())

	second := listen(s, "product")
	require.NoError(t, receive(t, second.states))
	server.Do("publish", "cache-update:product:a", "1 delete 0 1 1 2 1")
	assert.Equal(t, []string{"a", "a"}, []string{receive(t, allowed.names), receive(t, second.names)})
	assert.Empty(t, allowed.states)
}
