package loadtest

import (
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/control"
)

// stub is a node with one product, whose reads take that long.
func stub(t *testing.T, delay time.Duration) []*control.Client {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/demo/ids" {
			_, _ = io.WriteString(w, `[1]`)
			return
		}
		time.Sleep(delay)
		_, _ = io.WriteString(w, `{"id":1}`)
	}))
	t.Cleanup(server.Close)
	client, err := control.NewClient(server.URL, "")
	require.NoError(t, err)
	return []*control.Client{client}
}

// With one connection, the last request waits for all the others. Timed from
// when it was sent, it would seem to take one delay.
func TestLatencyCountsFromWhenARequestWasDue(t *testing.T) {
	const delay, requests = 20 * time.Millisecond, 20
	test, err := New(t.Context(), Config{Nodes: stub(t, delay), Rate: 1000, Requests: requests})
	require.NoError(t, err)
	test.workers = 1
	test.Run(t.Context(), func() {})
	reads := test.Score().Reads
	assert.EqualValues(t, requests, reads.Count)
	assert.Greater(t, reads.Max, requests*(delay-time.Millisecond))
}

func TestRequestsPastTheBacklogFail(t *testing.T) {
	test, err := New(t.Context(), Config{Nodes: stub(t, 200*time.Millisecond), Rate: 1e6, Requests: 50})
	require.NoError(t, err)
	test.workers, test.backlog = 1, 1
	test.Run(t.Context(), func() {})
	score := test.Score()
	assert.EqualValues(t, 50, score.Reads.Count)
	assert.Positive(t, score.FailedReads)
	assert.Equal(t, errBacklog.Error(), score.FirstError)
	assert.GreaterOrEqual(t, score.Reads.P99, requestTimeout)
}

func TestZipfFollowsItsSkew(t *testing.T) {
	for _, skew := range []float64{0, 0.8, 1.2} {
		z, random, counts := newZipf(10, skew), rand.New(rand.NewPCG(1, 2)), make([]float64, 10)
		for range 100_000 {
			counts[z.draw(random)]++
		}
		assert.InEpsilon(t, math.Pow(10, skew), counts[0]/counts[9], 0.08, "skew %v", skew)
	}
}
