package remote

import (
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
)

func TestHoldersSilenceShowsAndOnlyThatLeaseCanBeReplaced(t *testing.T) {
	onBothServers(t, func(f fixture) {
		holder, waiter := f.node(), f.node()
		lease := f.fetch(holder, Leased).Lease
		require.NoError(f, f.client.PExpire(f.Context(), prefix+"lease:k", 20*time.Minute).Err())
		h := f.fetch(waiter, Held).Holder
		assert.Equal(f, Holder{Lease: lease, Alike: true, Silence: h.Silence}, h)
		assert.InDelta(f, 40*time.Minute, h.Silence, float64(time.Minute))

		holder.Renew([]Fill{{Key: Key{Name: "k"}, Lease: lease}})
		assert.Less(f, f.fetch(waiter, Held).Holder.Silence, time.Minute)

		replace := []Query{{Key: Key{Name: "k"}, Replace: lease}}
		taken := waiter.Fetch(replace, TakeLease)[0]
		require.Equal(f, Leased, taken.Status)
		assert.Equal(f, Held, f.node().Fetch(replace, TakeLease)[0].Status)
		assert.Zero(f, f.fill(holder, lease).Version)
		assert.NotZero(f, f.fill(waiter, taken.Lease).Version)
	})
}

func TestHolderOfAnotherSchemaIsNotAlike(t *testing.T) {
	onBothServers(t, func(f fixture) {
		s := f.node()
		cfg := s.cfg
		cfg.Schema = "another schema"
		other := NewStore(s.link, cfg)
		f.beat(other)
		f.fetch(other, Leased)
		assert.False(f, f.fetch(s, Held).Holder.Alike)
	})
}

func TestLargeBatchsLeasesLastLongerAndAreRenewedForAsLong(t *testing.T) {
	f := fixture{t, testserver.Start(t).Client()}
	s, queries := f.node(), make([]Query, 3000)
	for i := range queries {
		queries[i].Key = s.Key(strconv.Itoa(i))
	}
	life, _ := s.leaseLife(s.Fetch(queries, TakeLease)[0].Lease)
	assert.Equal(t, time.Hour+3*leaseLifePerThousand, life)

	s.cfg.LeaseLife = time.Second
	s.Renew([]Fill{{Key: queries[0].Key, Lease: f.client.Get(t.Context(), prefix+"lease:0").Val()}})
	assert.InDelta(t, life, f.client.PTTL(t.Context(), prefix+"lease:0").Val(), float64(time.Minute))
}

func TestLeaseInAReplyThatCameTooLateIsGivenBack(t *testing.T) {
	f := fixture{t, testserver.Start(t).Client()}
	var hold atomic.Bool
	taken, deliver := make(chan struct{}), make(chan struct{})
	f.client.AddHook(around(func(_ []redis.Cmder, send func() error) error {
		err := send()
		if hold.Swap(false) {
			close(taken)
			<-deliver
		}
		return err
	}))
	s := f.node()
	f.fill(s, f.fetch(s, Leased).Lease) // so that Redis has the scripts
	s.cfg.ReadBudget = 100 * time.Millisecond
	s.link.waryUntil.Store(new(time.Now().Add(time.Hour)))

	hold.Store(true)
	require.Equal(t, Failed, s.Fetch([]Query{{Key: Key{Name: "cold"}}}, TakeLease|Strict)[0].Status)
	<-taken
	leased := func() bool { return f.client.Exists(t.Context(), prefix+"lease:cold").Val() == 1 }
	require.True(t, leased())
	s.parts[0].readFailures.Store(readFailureLimit)
	close(deliver)
	require.Eventually(t, func() bool { return !leased() }, 30*time.Second, time.Millisecond)
}
