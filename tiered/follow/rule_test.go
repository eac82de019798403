package follow_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"testing"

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
