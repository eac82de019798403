package main

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/release"
)

func TestGeneratedServicesUseEachCacheAndShowTheEdit(t *testing.T) {
	release.Require(t)
	goFlags += " -gcflags=all=-dwarf=false" // as in .ci/run, whose compiled packages it can then use
	c, err := newComparison(t.Context(), t.TempDir(), 1)
	require.NoError(t, err)
	for _, s := range c.services(2) {
		if s.project == c.released {
			continue // the same source, and the slowest to build
		}
		s.Edit = 7
		seconds, err := s.build(t.Context())
		require.NoError(t, err)
		require.Positive(t, seconds[0])
		require.Greater(t, seconds[1], seconds[0], "the program includes the package")

		output, _, err := s.project.run(t.Context(), s.binary())
		require.NoError(t, err)
		require.Equal(t, "edit 7\nread 1 1\nread 1 1\n", output, s.Library)
	}
}

func TestMediansTakeTurnsAndKeepFiguresApart(t *testing.T) {
	var order []int
	samples := [][]float64{{9, 1, 2}, {4, 6, 5}}
	got, err := medians(3, 2, func(i int) ([]float64, error) {
		v := samples[i][len(order)/2]
		order = append(order, i)
		return []float64{v, 10 * v}, nil
	})
	require.NoError(t, err)
	require.Equal(t, []int{0, 1, 1, 0, 0, 1}, order)
	require.Equal(t, [][]float64{{2, 5}, {20, 50}}, got)

	_, err = medians(3, 2, func(int) ([]float64, error) { return nil, errors.ErrUnsupported })
	require.ErrorIs(t, err, errors.ErrUnsupported)
}

func TestABenchmarkGivesItsFiguresOrItsReasonForNone(t *testing.T) {
	figures, err := parseBenchmark("BenchmarkRedisHit-2 \t 4096\t 98.50 ns/op\t 3112 B/op\t 67 allocs/op\nPASS\n")
	require.NoError(t, err)
	require.Equal(t, []float64{98.5, 67}, figures)

	_, err = parseBenchmark("redis-server is not on the PATH\n--- SKIP: BenchmarkRedisHit\n")
	require.ErrorContains(t, err, "not on the PATH")
}

func TestAddedAndDroppedModulesDoNotCountAsRaised(t *testing.T) {
	before := map[string]string{"same": "v1.0.0", "raised": "v1.0.0", "dropped": "v1.0.0"}
	after := map[string]string{"same": "v1.0.0", "raised": "v1.1.0", "added": "v1.0.0"}
	require.Equal(t, []string{"raised"}, raised(before, after))
}

func TestBadArgumentsAreNamed(t *testing.T) {
	for want, args := range map[string][]string{
		`no section is called "sise"`: {"-only", "hits,sise"},
		"unexpected argument":         {"size"},
		"must be positive":            {"-rounds", "0"},
	} {
		require.ErrorContains(t, run(t.Context(), args), want)
	}
}
