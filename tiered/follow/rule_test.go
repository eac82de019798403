package follow_test

import (
	"context"
	"errors"
	"iter"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/follow"
	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

func tagged(o *options) {
	o.Values.Tags = func(id int, _ string) []string { return []string{"group:" + strconv.Itoa(id*10)} }
}

func TestEachKindOfRuleInvalidatesOldAndNewValues(t *testing.T) {
	for name, rule := range map[string]func(*cache) follow.Rule{
		"Key":     func(c *cache) follow.Rule { return follow.Key(c, "id") },
		"KeyFunc": func(c *cache) follow.Rule { return follow.KeyFunc(c, func(n int8) int { return int(n / 10) }, "group") },
		"Tag":     func(c *cache) follow.Rule { return follow.Tag(c, "group:", "group") },
		"Clear":   func(c *cache) follow.Rule { return follow.Clear(c) },
		"TagFunc": func(c *cache) follow.Rule {
			return follow.TagFunc(c, func(r struct{ id, zero string }) string { return "group:" + r.id + r.zero }, "id", "zero")
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			c := s.cache(tagged)
			f := s.follow(follow.Tables{"items": {rule(c)}})
			s.eventually(func() bool { return f.Stats().Clears > 0 }, "the first Clear is made")
			cached(s, c, 1, "old")
			cached(s, c, 2, "old")
			s.db.with(func() { s.db.values[1] = "gone" })
			s.db.commit(entry{table: "items", images: []row{
				{"id": "1", "group": "10", "zero": "0"}, {"id": "2", "group": "20", "zero": "0"}, {"id": null, "group": null, "zero": null},
			}}, 2, "new")()
			cached(s, c, 1, "gone")
			cached(s, c, 2, "new")
			assert.EqualValues(t, 1, f.Stats().Clears)
		})
	}
}

func TestWhatCannotBecomeKeysClearsTheCachesConcerned(t *testing.T) {
	many := make([]row, 50_001)
	for i := range many {
		many[i] = row{"id": "2", "parent": strconv.Itoa(100 + i)}
	}
	for reason, images := range map[string][]row{
		`the log does not give column \"parent\"`: {{"id": "2"}},
		`column \"parent\" does not fit in a int`: {{"id": "2", "parent": "18446744073709551615"}},
		"a rule's function panicked":              {{"id": "2", "parent": "13"}},
		"changed too many rows":                   many,
		"TRUNCATE":                                nil,
	} {
		t.Run(reason, func(t *testing.T) {
			s := newSite(t)
			parents, others := s.cache(), s.cache(named("other"))
			key := func(id int) int {
				if id == 13 {
					panic("unlucky")
				}
				return id
			}
			tables := follow.Tables{"items": {follow.KeyFunc(parents, key, "parent"), follow.Key(others, "id")}}
			if images == nil {
				tables = follow.Tables{"items": tables["items"][:1], "others": tables["items"][1:]}
			}
			f := s.follow(tables)
			s.eventually(func() bool { return f.Stats().Clears == 2 }, "the first Clears are made")
			cached(s, parents, 1, "old")
			s.db.commit(entry{table: "items", images: images, unknown: images == nil}, 1, "new")()
			cached(s, parents, 1, "new")
			s.eventually(func() bool { return strings.Contains(s.log.String(), reason) }, "the reason is logged")
			assert.Equal(t, []uint64{2, 1}, []uint64{parents.Stats().FollowClears, others.Stats().FollowClears})
			assert.NotContains(t, s.log.String(), "18446744073709551615", "a row's data stays out of the log")
		})
	}
}

type wrapped struct{ follow.Target[int] }

func TestStartNamesEachMistake(t *testing.T) {
	s := newSite(t)
	s.db.types = map[string]dblog.Column{"slug": {Type: dblog.Text}}
	c, closed := s.cache(), s.cache(named("closed"))
	require.NoError(t, closed.Close())
	alone, err := tiered.New(options{Name: "alone", Load: s.db.load})
	require.NoError(t, err)
	defer alone.Close()

	for want, rules := range map[string][]follow.Rule{
		"needs a name and at least one rule":       nil,
		"nil or foreign <nil>":                     {{}},
		"nil or foreign *tiered.Cache":             {follow.Key((*cache)(nil), "id")},
		"nil or foreign follow_test.wrapped":       {follow.Key(wrapped{c}, "id")},
		"alone needs Options.Redis":                {follow.Key(alone, "id")},
		"closed is closed":                         {follow.Key(closed, "id")},
		"two targets are named item":               {follow.Key(c, "id"), follow.Key(s.cache(), "id")},
		"must name its columns":                    {follow.Key(c)},
		"has a nil function":                       {follow.KeyFunc[int, int](c, nil, "id")},
		"has no Values.Tags":                       {follow.Tag(c, "", "id")},
		"int is not a struct with one field":       {follow.Key(c, "a", "b")},
		`column "slug" cannot be put in a int`:     {follow.Key(c, "slug")},
		`column "id" cannot be put in a complex64`: {follow.KeyFunc(c, func(complex64) int { return 0 }, "id")},
	} {
		_, err := follow.Start(t.Context(), s.options(follow.Tables{"items": rules}))
		assert.ErrorContains(t, err, `follow: Options.Tables["items"]`)
		assert.ErrorContains(t, err, want)
	}

	_, err = follow.Start(t.Context(), follow.Options{Name: "a{b}"})
	for _, field := range []string{"Name", "Source", "Tables"} {
		assert.ErrorContains(t, err, "Options."+field)
	}

	good := follow.Tables{"items": {follow.Key(c, "id")}}
	s.follow(good)
	_, err = follow.Start(t.Context(), s.options(good))
	assert.ErrorContains(t, err, "item already has a follower named test")

	unfit := errors.New("binlog_format is STATEMENT")
	s.db.with(func() { s.db.down = unfit })
	_, err = follow.Start(t.Context(), s.options(good))
	assert.ErrorIs(t, err, unfit)
}

func TestColumnThatIgnoresCaseIsWarnedOfUnlessTheCacheDoesToo(t *testing.T) {
	s := newSite(t)
	s.db.types = map[string]dblog.Column{"slug": {Type: dblog.Text, IgnoresCase: true}}
	load := func(ctx context.Context, _ string) (string, error) { return s.db.load(ctx, 1) }
	exact := openOn(s, tiered.Options[string, string]{Name: "exact", Load: load})
	folded := openOn(s, tiered.Options[string, string]{Name: "folded", Load: load, Key: strings.ToLower})
	s.follow(follow.Tables{"items": {follow.Key(exact, "slug"), follow.Key(folded, "slug")}})
	assert.Equal(t, 1, strings.Count(s.log.String(), "a column ignores case"))

	cached(s, folded, "KETTLE", "old")
	s.db.commit(entry{table: "items", images: []row{{"slug": "Kettle"}}}, 1, "new")()
	cached(s, folded, "KETTLE", "new")
}

func TestStringKeyOnUUIDColumnIsWarnedOfUnlessTheCacheFoldsCase(t *testing.T) {
	s := newSite(t)
	s.db.types = map[string]dblog.Column{"id": {Type: dblog.UUID}}
	folded := openOn(s, tiered.Options[string, string]{Name: "folded", Load: loadNothing[string], Key: strings.ToLower})
	s.follow(follow.Tables{"items": {follow.Key(keyedBy[string](s, "exact"), "id"), follow.Key(folded, "id")}})
	assert.Equal(t, 1, strings.Count(s.log.String(), "a column ignores case"))
	assert.Contains(t, s.log.String(), "cache=exact table=items column=id")
}

func loadNothing[K comparable](context.Context, K) (string, error) { return "", tiered.ErrNotFound }

func keyedBy[K ~string](s site, name string) *tiered.Cache[K, string] {
	return openOn(s, tiered.Options[K, string]{Name: name, Load: loadNothing[K]})
}

// An amount has one spelling, whatever the log's is.
type amount string

func (a *amount) UnmarshalText(text []byte) error {
	n, err := strconv.ParseFloat(string(text), 64)
	*a = amount(strconv.FormatFloat(n, 'f', -1, 64))
	return err
}

func TestStringIsRefusedForAColumnWithSeveralSpellings(t *testing.T) {
	s := newSite(t)
	s.db.types = map[string]dblog.Column{"at": {Type: dblog.Time}, "price": {Type: dblog.Other}}
	type pair struct {
		id   int
		text string
	}
	name := func(p pair) string { return strconv.Itoa(p.id) + "/" + p.text }
	texts, items := keyedBy[string](s, "text"), s.cache(tagged)
	pairs := openOn(s, tiered.Options[pair, string]{Name: "pair", Load: loadNothing[pair], Key: name})
	for column := range s.db.types {
		for _, c := range []struct {
			rule follow.Rule
			mend string
		}{
			{follow.Key(texts, column), "KeyFunc"}, {follow.Key(pairs, "id", column), "KeyFunc"}, {follow.Tag(items, "", column), "TagFunc"},
		} {
			_, err := follow.Start(t.Context(), s.options(follow.Tables{"items": {c.rule}}))
			assert.ErrorContains(t, err, strconv.Quote(column)+" can be written in several ways")
			assert.ErrorContains(t, err, "use "+c.mend)
		}
	}

	times := openOn(s, tiered.Options[time.Time, string]{Name: "time", Load: loadNothing[time.Time], Key: time.Time.String})
	s.follow(follow.Tables{"items": {
		follow.Key(texts, "id"), follow.Key(times, "at"), follow.Key(keyedBy[amount](s, "amount"), "price"),
		follow.KeyFunc(texts, strings.TrimSpace, "at"), follow.TagFunc(items, strings.TrimSpace, "price"),
	}})
}

func TestFilterNeedsAKeyRuleBesideItsTagRules(t *testing.T) {
	s := newSite(t)
	c := s.cache(tagged, func(o *options) {
		o.Filter = tiered.FilterOptions[int]{ExpectedKeys: 100, Keys: func(context.Context) iter.Seq2[int, error] {
			return func(func(int, error) bool) {}
		}}
	})
	tables := follow.Tables{"groups": {follow.Tag(c, "group:", "id")}}
	_, err := follow.Start(t.Context(), s.options(tables))
	assert.ErrorContains(t, err, "item has a Filter, and tag rules but no key rule")
	tables["rates"] = []follow.Rule{follow.Clear(c)}
	_, err = follow.Start(t.Context(), s.options(tables))
	assert.ErrorContains(t, err, "item has a Filter, and tag rules but no key rule")
	tables["items"] = []follow.Rule{follow.Key(c, "id")}
	s.follow(tables)
}

func TestTagRulesAloneAreWarnedOfIfMissingRowsAreCached(t *testing.T) {
	s := newSite(t)
	keyed := s.cache(tagged, named("keyed"))
	rules := []follow.Rule{follow.Key(keyed, "id")}
	for _, c := range []*cache{keyed, s.cache(tagged), s.cache(tagged, named("forgetful"), func(o *options) { o.NotFoundTTL = tiered.NoCache })} {
		rules = append(rules, follow.Tag(c, "group:", "group"))
	}
	s.follow(follow.Tables{"items": rules})
	assert.Equal(t, 1, strings.Count(s.log.String(), "no key rule"))
	assert.Contains(t, s.log.String(), "cache=item not_found_ttl=")
}

func TestNothingIsCreatedUntilTheRulesFitTheColumns(t *testing.T) {
	s := newSite(t)
	s.db.types, s.db.unmade = map[string]dblog.Column{"uuid": {Type: dblog.UUID}}, true
	c := s.cache()
	_, err := follow.Start(t.Context(), s.options(follow.Tables{"items": {follow.Key(c, "uuid")}}))
	require.ErrorContains(t, err, "cannot be put in a int")
	assert.True(t, s.db.unmade)

	s.redis.Close() // so that no leader does the creating
	s.follow(follow.Tables{"items": {follow.Key(c, "id")}})
	s.db.with(func() { assert.False(t, s.db.unmade) })
}
