package main

import (
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// withReleasedData fills a server with what nodes of the last release left in theirs.
func withReleasedData(t *testing.T) site {
	s := onSingle(t)
	commands, err := os.ReadFile("../../tiered/testdata/redis-format-1.txt")
	require.NoError(t, err)
	for line := range strings.Lines(string(commands)) {
		var args []any
		for quoted := range strings.SplitSeq(strings.TrimSpace(line), "\t") {
			arg, err := strconv.Unquote(quoted)
			require.NoError(t, err)
			args = append(args, arg)
		}
		s.primaries[0].Do(args...)
	}
	return s
}

func TestTheReleasesValuesAreReadAndJudged(t *testing.T) {
	t.Parallel()
	s := withReleasedData(t)
	s.primaries[0].Do("HSET", "product:{3560}:counts", 4, int64(1)<<50) // its nodes are running
	assert.Regexp(t, `(?s)product +0\+ .* 4 .*dc5fe99f6060.*earlier release`, s.ok("status", "-interval", "10ms"))
	assert.Regexp(t, `(?s): valid.*tags +"tag 1".*{"name":"plain",`, s.ok("get", "product", "1"))
	assert.Regexp(t, `(?s): valid.*json, stored compressed.*{"name":`, s.ok("get", "product", "2"))
	assert.Contains(t, s.ok("get", "product", "3"), "void: one of its tags was invalidated")
	assert.Regexp(t, `(?s): valid.*not found`, s.ok("get", "product", "5"))
}

// The release listens by pattern only, does not escape braces, and stores no ReplicaLag.
func TestAWriteIsMadeAsTheReleasesNodesExpect(t *testing.T) {
	t.Parallel()
	s := withReleasedData(t)
	listener := s.client.PSubscribe(t.Context(), "cache-update:product:*")
	defer listener.Close()
	_, err := listener.Receive(t.Context())
	require.NoError(t, err)

	assert.True(t, decode[written](t, s.ok("invalidate", "product", "a{b}", "-json")).LagAssumed)
	assert.Len(t, s.keys("product:*:version:a{b}"), 1)
	message, err := listener.ReceiveMessage(t.Context())
	require.NoError(t, err)
	assert.Equal(t, "cache-update:product:a{b}", message.Channel)
	assert.Regexp(t, `^1 delete \d+ 1797811200000000 `, message.Payload)
}
