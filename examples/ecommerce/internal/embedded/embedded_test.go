package embedded

import (
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestKeysExpireByThemselves(t *testing.T) {
	server, err := Start()
	require.NoError(t, err)
	defer server.Close()
	options, err := redis.ParseURL(server.URL)
	require.NoError(t, err)
	client := redis.NewClient(options)
	defer client.Close()

	require.NoError(t, client.Set(t.Context(), "short", 1, 50*time.Millisecond).Err())
	require.NoError(t, client.Set(t.Context(), "long", 1, time.Hour).Err())
	require.Eventually(t, func() bool { return !server.server.Exists("short") }, time.Minute, 10*time.Millisecond)
	assert.True(t, server.server.Exists("long"))
}
