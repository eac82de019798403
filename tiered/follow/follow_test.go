package follow_test

import (
	"errors"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered/follow"
)

func TestOneNodeLeadsAndACommitReachesAll(t *testing.T) {
	s := newSite(t)
	a, first := s.node()
	b, second := s.node(fromCommit)
	cached(s, a, 1, "old")
	cached(s, b, 1, "old")

	s.db.set(1, "new")
	cached(s, a, 1, "new")
	cached(s, b, 1, "new")
	s.healthy(a)
	s.healthy(b)
	s.eventually(func() bool { return first.Stats().Leading != second.Stats().Leading }, "one node leads")
	assert.NotZero(t, first.Stats().Transactions+second.Stats().Transactions)
	assert.True(t, a.Stats().Followed)
	assert.False(t, s.cache(named("other")).Stats().Followed)
}

func TestInvalidationWaitsUntilTheCommitIsVisible(t *testing.T) {
	s := newSite(t)
	c, f := s.node()
	cached(s, c, 1, "old")
	show := s.db.commit(changeOf("items", 1), 1, "new")
	s.eventually(func() bool { return f.Stats().Transactions > 0 }, "the commit is read")
	time.Sleep(100 * time.Millisecond)
	cached(s, c, 1, "old") // this would be the reload after an early invalidation
	show()
	cached(s, c, 1, "new")
}

func TestFirstLeaderClearsOnceEarlierCommitsAreVisible(t *testing.T) {
	s := newSite(t)
	c := s.cache()
	cached(s, c, 1, "old")
	show := s.db.commit(changeOf("items", 1), 1, "new")
	s.follow(follow.Tables{"items": {follow.Key(c, "id")}})
	cached(s, c, 1, "old")
	show()
	cached(s, c, 1, "new")
	assert.NotZero(t, c.Stats().FollowClears)
}

func TestNextLeaderCatchesUpFromTheCheckpoint(t *testing.T) {
	s := newSite(t)
	c, first := s.node()
	s.db.set(2, "two")
	s.confirmed("1")
	cached(s, c, 1, "old")
	first.Close()
	s.db.set(1, "new")

	second := s.follow(follow.Tables{"items": {follow.Key(c, "id")}})
	cached(s, c, 1, "new")
	assert.Zero(t, second.Stats().Clears)
}

func TestBreakInTheLogClears(t *testing.T) {
	for name, breakIt := range map[string]func(site){
		"purged":             func(s site) { s.db.with(func() { s.db.purged = len(s.db.log) }) },
		"unreadable event":   func(s site) { s.db.with(func() { s.db.log[0].poison = true }) },
		"record evicted":     func(s site) { s.redis.Del("cache-follow:{test}:record") },
		"record of any type": func(s site) { s.redis.Del(recordKey); require.NoError(s, s.redis.Set(recordKey, "x")) },
		"damaged progress":   func(s site) { s.redis.HSet(recordKey, "progress", "{") },
		"damaged claims": func(s site) {
			s.db.with(func() { s.db.log[0].images = nil })
			s.redis.HSet(recordKey, "progress", strings.Replace(s.redis.HGet(recordKey, "progress"), `"item":"`, `"item":"AAAA`, 1))
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			c, first := s.node()
			s.eventually(func() bool { return s.redis.HGet(recordKey, "progress") != "" }, "there is a checkpoint")
			cached(s, c, 1, "old")
			first.Close()
			s.db.set(1, "new")
			breakIt(s)
			second := s.follow(follow.Tables{"items": {follow.Key(c, "id")}})
			cached(s, c, 1, "new")
			s.eventually(func() bool { return second.Stats().Clears > 0 }, "the Clear is counted")
		})
	}
}

const recordKey = "cache-follow:{test}:record"

func TestRecordOfFormatOneIsResumed(t *testing.T) {
	s := newSite(t)
	fixture, err := os.ReadFile("testdata/record-format-1.txt")
	require.NoError(t, err)
	for line := range strings.Lines(string(fixture)) {
		fields := strings.SplitN(strings.TrimSpace(line), " ", 3)
		s.redis.HSet(fields[0], fields[1], fields[2])
	}
	s.db.set(1, "before the checkpoint")
	s.db.set(2, "after it")
	_, f := s.node()
	s.eventually(func() bool { return f.Stats().Invalidations > 0 }, "the log is read")
	assert.Equal(t, []uint64{1, 0}, []uint64{f.Stats().Transactions, f.Stats().Clears})
}

func TestRecordOfALaterFormatIsLeftAlone(t *testing.T) {
	s := newSite(t)
	s.redis.HSet(recordKey, "format", "2")
	c, f := s.node()
	s.complains(c, "unknown format")
	assert.False(t, f.Stats().Leading)
}

func TestSilentLeaderIsReplaced(t *testing.T) {
	s := newSite(t)
	s.redis.HSet(recordKey, "format", "1", "lease", "DEAD 7", "rules", ruleID(s))
	began := time.Now()
	_, f := s.node()
	s.eventually(func() bool { return f.Stats().Leading }, "the node takes over")
	assert.GreaterOrEqual(t, time.Since(began), time.Second, "a leader gets time to renew its lease")
}

// ruleID returns the id of the rule of site.node.
func ruleID(s site) string {
	c := s.cache()
	o := s.options(follow.Tables{"items": {follow.Key(c, "id")}})
	o.Name = "other"
	f, err := follow.Start(s.Context(), o)
	require.NoError(s, err)
	defer f.Close()
	s.eventually(func() bool { return f.Stats().Leading }, "it leads")
	return s.redis.HGet("cache-follow:{other}:record", "rules")
}

func TestTroubleShowsOnEveryNodeAndIsLoggedOnce(t *testing.T) {
	s := newSite(t)
	a, first := s.node()
	b, second := s.node()
	s.db.with(func() { s.db.down = errors.New("connection refused") })
	s.complains(a, "connection refused")
	s.complains(b, "connection refused")
	s.eventually(func() bool { return first.Stats().Takeovers+second.Stats().Takeovers > 3 }, "the nodes keep trying")
	// A cache that was already behind has logged that instead.
	assert.Contains(t, []int{1, 2, 3, 4}, strings.Count(s.log.String(), "connection refused"), "at most once by each cache and each follower")

	s.db.with(func() { s.db.down, s.db.warnings = nil, []string{"the slot is large"} })
	s.complains(a, "the slot is large")
	s.complains(b, "the slot is large")
	s.db.set(1, "new")
	cached(s, b, 1, "new")
}

func TestNodeWithAClosedCacheGivesUpTheLead(t *testing.T) {
	s := newSite(t)
	a, first := s.node()
	b, _ := s.node()
	cached(s, b, 1, "old")
	require.NoError(t, a.Close())
	s.db.set(1, "new")
	cached(s, b, 1, "new")
	s.eventually(func() bool { return !first.Stats().Leading }, "the first node does not lead")
}

func TestBacklogIsReadOnlyAsFastAsItIsApplied(t *testing.T) {
	s := newSite(t)
	_, f := s.node()
	const backlog = 20_000
	var show func()
	for range backlog {
		show = s.db.commit(changeOf("items", 1), 1, "new") // which is not visible, so nothing is applied
	}
	s.eventually(func() bool { return f.Stats().Transactions >= 4096 }, "a batch fills")
	time.Sleep(100 * time.Millisecond)
	s.db.with(func() { assert.LessOrEqual(t, s.db.read, 2*4096+1, "one batch waits to be visible, and one behind it") })
	show()
	s.eventually(func() bool { return f.Stats().Transactions >= backlog }, "the rest is read")
}

func TestDeployThatAddsARuleTakesTheLeadAndClearsOnlyItsCache(t *testing.T) {
	s := newSite(t)
	oldItems, prices := s.cache(), s.cache(named("price"))
	old := s.follow(follow.Tables{"items": {follow.Key(oldItems, "id"), follow.Key(prices, "id")}})
	s.confirmed("0")
	cached(s, prices, 1, "old")
	s.db.commit(changeOf("prices", 1), 1, "new")()
	s.confirmed("1")

	items, newPrices := s.cache(), s.cache(named("price"))
	young := s.follow(follow.Tables{"items": {follow.Key(items, "id"), follow.Key(newPrices, "id")}, "prices": {follow.Key(newPrices, "id")}})
	cached(s, prices, 1, "new")
	s.eventually(func() bool { return young.Stats().Leading && !old.Stats().Leading }, "the new node leads")
	assert.Zero(t, items.Stats().FollowClears)
	s.healthy(oldItems)
}

func TestNodeWithMoreRulesTakesTheLeadFromOneThatKeepsRenewingIt(t *testing.T) {
	s := newSite(t)
	fewer := ruleID(s)
	items := s.cache()
	f := s.follow(follow.Tables{"items": {follow.Key(items, "id")}, "prices": {follow.Key(items, "id")}})
	s.eventually(func() bool { return f.Stats().Leading }, "it leads")

	s.redis.HSet(recordKey, "lease", "OTHER 1", "rules", fewer)
	beat := 1
	s.eventually(func() bool {
		if beat++; strings.HasPrefix(s.redis.HGet(recordKey, "lease"), "OTHER") {
			s.redis.HSet(recordKey, "lease", "OTHER "+strconv.Itoa(beat))
		}
		return f.Stats().Takeovers > 1
	}, "it takes the lead back")
}

func TestNodeWhoseRuleTheLeaderLacksKeepsTheBound(t *testing.T) {
	s := newSite(t)
	items, old := s.node(fromCommit)
	cached(s, items, 1, "old")
	young := s.follow(follow.Tables{"prices": {follow.Key(s.cache(), "id")}})
	s.eventually(func() bool { return young.Stats().Leading && !old.Stats().Leading }, "the newest node leads")
	s.complains(items, "its leader lacks a rule")
	for i := range 2 {
		s.get(items, 1)
		s.db.set(1, strconv.Itoa(i))
		time.Sleep(bound)
		s.keepsReading(items, strconv.Itoa(i))
	}

	young.Close()
	cached(s, items, 1, "1")
}
