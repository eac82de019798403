package following

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"iter"
	"strconv"

	"github.com/redis/go-redis/v9"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/follow"
)

// keys is how many items the checker works on. Their ids start at 0.
const keys = 12

// A reading gets an item's version in one way.
type reading func(ctx context.Context, id int64) (version string, source tiered.Source, err error)

// A fleet is one node's caches in the checker, which between them have every kind of read.
type fleet struct {
	tables   follow.Tables
	readings map[string]reading
	caches   []*tiered.Cache[int64, string]
}

type options = tiered.Options[int64, string]

func newFleet(db *sql.DB, client redis.UniversalClient) (*fleet, error) {
	f := &fleet{tables: follow.Tables{}, readings: map[string]reading{}}
	var problems []error
	add := func(name string, tweak func(*options)) *tiered.Cache[int64, string] {
		o := optionsOf(db, client, name, func(id int64) string { return fmt.Sprint("SELECT version FROM items WHERE id = ", id) })
		o.Remote.Partitions = 2
		tweak(&o)
		c, err := tiered.New(o)
		if err != nil {
			problems = append(problems, err)
			return nil
		}
		rule := follow.Key(c, "id")
		if o.Values.Tags != nil {
			rule = follow.Tag(c, "item:", "id")
		}
		f.caches, f.tables["items"], f.readings[name] = append(f.caches, c), append(f.tables["items"], rule), lookup(c)
		return c
	}

	plain := add("plain", func(*options) {})
	f.readings["checked"] = lookup(plain, tiered.Checked)
	add("offheap", func(o *options) { o.MaxEntries, o.OffHeapBytes, o.Loader.RefreshAhead = 2, 1<<20, true })
	add("tagged", func(o *options) {
		o.NotFoundTTL = tiered.NoCache // a missing row has no tags
		o.Values.Tags = func(id int64, _ string) []string { return []string{"item:" + strconv.FormatInt(id, 10)} }
	})
	add("filtered", func(o *options) { o.Filter = tiered.FilterOptions[int64]{ExpectedKeys: 1000, Keys: listIDs(db)} })
	add("built", func(o *options) { o.Load = plain.Get })
	return f, errors.Join(problems...)
}

func lookup(c *tiered.Cache[int64, string], opts ...tiered.ReadOption) reading {
	return func(ctx context.Context, id int64) (string, tiered.Source, error) {
		r, err := c.Lookup(ctx, id, opts...)
		return r.Value, r.Source, err
	}
}

func listIDs(db *sql.DB) func(context.Context) iter.Seq2[int64, error] {
	return func(ctx context.Context) iter.Seq2[int64, error] {
		return func(yield func(int64, error) bool) {
			rows, err := db.QueryContext(ctx, "SELECT id FROM items")
			if err != nil {
				yield(0, err)
				return
			}
			defer rows.Close()
			for id := int64(0); rows.Next(); {
				if err := rows.Scan(&id); !yield(id, err) {
					return
				}
			}
			if err := rows.Err(); err != nil {
				yield(0, err)
			}
		}
	}
}

func (f *fleet) close() {
	for _, c := range f.caches {
		_ = c.Close()
	}
}

func (f *fleet) problems() (problems []string) {
	for _, c := range f.caches {
		for _, problem := range c.Health().Problems {
			problems = append(problems, c.Name()+": "+problem)
		}
	}
	return problems
}
