package remote

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
	"github.com/tiercache/tiercache/versioning"
)

// refusingBang returns a server that refuses each key that ends in "!".
func refusingBang(t *testing.T) fixture {
	server := testserver.Start(t)
	require.NoError(t, server.Do("acl", "setuser", "default", "resetkeys", "~*[^!]").Err())
	return fixture{t, server.Client()}
}

func TestRefusedKeyFailsAloneInABatchOfReads(t *testing.T) {
	s := refusingBang(t).node()
	queries := make([]Query, 256)
	for i := range queries {
		queries[i].Name = strconv.Itoa(i)
	}
	queries[100].Name = "k!"
	for range 2 * readFailureLimit {
		for i, a := range s.Fetch(queries, 0) {
			require.Equal(t, i == 100, a.Err != nil, i)
		}
	}
	assert.True(t, s.Readable(0))
}

func TestRefusedWriteClearsItsPartition(t *testing.T) {
	f := refusingBang(t)
	s, bang := f.node(), versioning.Write{Op: versioning.OpDelete, Name: "k!"}
	for name, write := range map[string]func() error{
		"plain":  func() error { return s.Write([]versioning.Write{{Op: versioning.OpDelete, Name: "a"}, bang})[1].Err },
		"marked": func() error { return s.WriteMarked([]Mark{NewMark(bang)}, 0)[0].Err },
		"update": func() error {
			m := NewMark(bang)
			began := s.Begin(m)
			assert.Less(t, f.fill(s, f.fetch(s, Leased).Lease).TTL, time.Hour, "the mark covers the partition")
			return s.End(m, began.At, Doubt{}, f.sealed(), time.Hour).Err
		},
	} {
		f.write(s, versioning.OpDelete, "k")
		time.Sleep(2 * time.Millisecond) // past the millisecond in which a mark was removed
		require.Equal(t, time.Hour, f.fill(s, f.fetch(s, Leased).Lease).TTL, name)
		require.NoError(t, write(), name)
		f.fetch(s, Leased)
	}
}

func TestProbeNamesTheMissingCommands(t *testing.T) {
	f := fixture{t, testserver.Start(t).Client()}
	s := f.node()
	for _, step := range []struct{ deny, want string }{
		{"bitop", ""}, {"zscore", "ZSCORE"}, {"hdel", "HDEL, ZSCORE"}, {"del", "DEL"}, {"eval", "EVAL"},
	} {
		f.deny(step.deny)
		unsuitable, err := s.Probe()
		require.NoError(t, err)
		if step.want == "" {
			require.NoError(t, unsuitable, "only a filter needs it")
		} else {
			require.ErrorContains(t, unsuitable, step.want)
		}
		assert.Zero(t, f.client.Exists(t.Context(), prefix+"guard").Val())
	}
}
