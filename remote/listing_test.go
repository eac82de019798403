package remote

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/deploy"
	"github.com/tiercache/tiercache/versioning"
)

func (f fixture) lister(id string) *Store {
	plain := f.node()
	cfg := plain.cfg
	cfg.Filter, cfg.Bound, cfg.Listing = true, time.Minute, deploy.Listing{ID: id, TTL: time.Hour, TrustsAnonymous: true}
	s := NewStore(plain.link, cfg)
	f.beat(s)
	return s
}

func (f fixture) build(s *Store, size FilterSize, takeOver bool, name string) {
	b, err := s.StartBuild(size, takeOver)
	require.NoError(f, err)
	b.Add(Key{Name: name})
	require.NoError(f, b.Finish(time.Hour))
}

func (f fixture) denies(s *Store, name string) bool {
	a := s.Fetch([]Query{{Key: Key{Name: name}}}, TakeLease)[0]
	require.NoError(f, a.Err)
	s.Fill([]Fill{{Key: Key{Name: name}, Lease: a.Lease}})
	return a.Status == Absent
}

func TestFilterIsBelievedOnlyByTheListingsInIt(t *testing.T) {
	onBothServers(t, func(f fixture) {
		a, b := f.lister("a"), f.lister("b")
		f.build(a, FilterSize{bits: 512, hashes: 3}, false, "of a")
		assert.True(f, f.denies(a, "of b"))
		assert.False(f, f.denies(b, "of b"))
		assert.Zero(f, f.beat(b).FilterTTL)

		f.build(b, FilterSize{bits: 1024, hashes: 5}, false, "of b")
		for _, s := range []*Store{a, b} {
			assert.False(f, f.denies(s, "of a") || f.denies(s, "of b"))
			assert.True(f, f.denies(s, "neither"))
			assert.InDelta(f, time.Hour, f.beat(s).FilterTTL, float64(time.Minute))
		}

		f.build(b, FilterSize{bits: 512, hashes: 3}, true, "of b")
		assert.True(f, f.denies(b, "of a"), "a build that takes over starts afresh")
		assert.False(f, f.denies(a, "of a"))
	})
}

func TestListingEndsWithItsLastNode(t *testing.T) {
	onBothServers(t, func(f fixture) {
		first := f.lister("a")
		f.build(first, FilterSize{bits: 512, hashes: 3}, false, "listed")
		second := f.lister("a")
		first.Leave()
		assert.Positive(f, f.beat(second).FilterTTL)
		second.Leave()
		assert.False(f, f.denies(f.lister("a"), "k"))
	})
}

func TestOriginIsNotATag(t *testing.T) {
	onBothServers(t, func(f fixture) {
		s, format := f.node(), NewFormat(Raw[string](), 0)
		sealed, _, err := format.Seal("k", Value[string]{Value: "v", Origin: "F1A2"})
		require.NoError(f, err)
		lease := f.fetch(s, Leased).Lease
		f.write(s, versioning.OpTag, "t")
		require.NoError(f, f.client.Del(f.Context(), prefix+"tags").Err()) // this voids all that has tags
		require.NotZero(f, s.Fill([]Fill{{Key: Key{Name: "k"}, Lease: lease, Sealed: sealed, TTL: time.Hour}})[0].Version)

		query := []Query{{Key: Key{Name: "k"}}}
		assert.Empty(f, s.plainRead(query, 0, make([]Answer, 1)))
		v, err := format.Open("k", s.Fetch(query, Strict)[0].Envelope)
		require.NoError(f, err)
		assert.Equal(f, "F1A2", v.Origin)
		assert.Empty(f, v.Tags)
	})
}
