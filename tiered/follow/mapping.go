package follow

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"time"

	"github.com/tiercache/tiercache/tiered"
	"github.com/tiercache/tiercache/tiered/internal/dblog"
	"github.com/tiercache/tiercache/tiered/internal/engine"
	"github.com/tiercache/tiercache/tiered/internal/engine/watch"
)

// A mapping is Options.Tables, checked and indexed. It does not change once Start has returned.
type mapping struct {
	spec    dblog.Spec
	byTable [][]*rule // in the order of spec.Tables
	targets []*target // sorted by name
}

// A target is a cache, an index or a list that some rule invalidates.
type target struct {
	clearer
	engine  *engine.Engine
	feed    *watch.Feed
	ruleIDs []string
	actions []action // of its rules
}

// missesNewRows reports whether the target's rules rest on tags, which a missing row does not have.
// A Clear rule is no help, since it is likely to be for another table than the one that gains the row.
func (t *target) missesNewRows() bool {
	return slices.Contains(t.actions, invalidateTag) && !slices.Contains(t.actions, invalidateKey)
}

type rule struct {
	Rule
	target  *target
	table   string
	places  []int // of its columns, among those of its table
	decoder *decoder
}

var validName = regexp.MustCompile(`^[a-z0-9_]{1,40}$`)

// newMapping returns an error that names each bad option.
func newMapping(o *Options) (*mapping, error) {
	var problems []error
	if !validName.MatchString(o.Name) {
		problems = append(problems, fmt.Errorf("follow: Options.Name must be 1 to 40 lower-case letters, digits or '_', not %q", o.Name))
	}
	if o.Source == nil {
		problems = append(problems, errors.New("follow: Options.Source is required"))
	}
	if len(o.Tables) == 0 {
		problems = append(problems, errors.New("follow: Options.Tables is required"))
	}
	m := &mapping{spec: dblog.Spec{Name: o.Name}}
	for _, name := range slices.Sorted(maps.Keys(o.Tables)) {
		if name == "" || len(o.Tables[name]) == 0 {
			problems = append(problems, fmt.Errorf("follow: Options.Tables[%q] needs a name and at least one rule", name))
		}
		table, rules := dblog.Table{Name: name}, []*rule(nil)
		for _, given := range o.Tables[name] {
			if r, err := m.newRule(given, &table); err != nil {
				problems = append(problems, ruleError(name, err))
			} else {
				rules = append(rules, r)
			}
		}
		m.spec.Tables, m.byTable = append(m.spec.Tables, table), append(m.byTable, rules)
	}
	for _, t := range m.targets {
		if t.missesNewRows() && t.engine.Config.Filter.Keys != nil {
			problems = append(problems, fmt.Errorf("follow: Options.Tables: %s has a Filter, and tag rules but no key rule, so the filter "+
				"would deny a new row until its next build; add a Key or KeyFunc rule for the table that Filter.Keys lists", t.Name()))
		}
	}
	return m, errors.Join(problems...)
}

func (m *mapping) warnOfMissingRows(log *slog.Logger) {
	for _, t := range m.targets {
		if ttl := t.engine.Config.NotFoundTTL; t.missesNewRows() && ttl != tiered.NoCache {
			log.Warn("a cache has tag rules but no key rule, so a new row can stay not found for NotFoundTTL; "+
				"add a Key rule, or set NotFoundTTL to tiered.NoCache", "cache", t.Name(), "not_found_ttl", ttl)
		}
	}
}

func ruleError(table string, err error) error {
	return fmt.Errorf("follow: Options.Tables[%q]: %w", table, err)
}

// newRule adds the rule's columns to the table.
func (m *mapping) newRule(given Rule, table *dblog.Table) (*rule, error) {
	t, err := m.targetOf(given.target)
	switch {
	case err != nil:
		return nil, err
	case given.action != clearAll && given.newList == nil:
		return nil, fmt.Errorf("the rule for %s has a nil function", t.Name())
	case given.action != clearAll && (len(given.columns) == 0 || slices.Contains(given.columns, "")):
		return nil, fmt.Errorf("the rule for %s must name its columns", t.Name())
	case given.action == invalidateTag && t.engine.Config.Values.Tags == nil:
		return nil, fmt.Errorf("the rule for %s invalidates a tag, but that cache has no Values.Tags", t.Name())
	}
	r := &rule{Rule: given, target: t, table: table.Name}
	for _, column := range given.columns {
		if !slices.Contains(table.Columns, column) {
			table.Columns = append(table.Columns, column)
		}
		r.places = append(r.places, slices.Index(table.Columns, column))
	}
	t.ruleIDs, t.actions = append(t.ruleIDs, r.id()), append(t.actions, r.action)
	return r, nil
}

func (m *mapping) targetOf(c clearer) (*target, error) {
	e := engine.Of(c)
	switch {
	case e == nil:
		return nil, fmt.Errorf("a rule's target is a nil or foreign %T, and must be a cache, an index or a list of package tiered", c)
	case e.Config.Redis == nil:
		return nil, fmt.Errorf("%s needs Options.Redis to be followed", c.Name())
	case e.Closed():
		return nil, fmt.Errorf("%s is closed", c.Name())
	}
	i := 0
	for i < len(m.targets) && m.targets[i].Name() < c.Name() {
		i++
	}
	if i == len(m.targets) || m.targets[i].Name() != c.Name() {
		m.targets = slices.Insert(m.targets, i, &target{clearer: c, engine: e})
	} else if m.targets[i].engine != e {
		return nil, fmt.Errorf("two targets are named %s", c.Name())
	}
	return m.targets[i], nil
}

// id is the same on two nodes if their rules invalidate the same names in Redis, as far as
// can be told. What a rule's own function does cannot be.
func (r *rule) id() string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %q %q %v %v",
		r.target.Name(), r.table, r.action, r.columns, r.prefix, r.custom, r.target.engine.Config.Naming))
	return hex.EncodeToString(sum[:6])
}

// ruleIDs returns the ids of all the rules.
func (m *mapping) ruleIDs() (ids []string) {
	for _, t := range m.targets {
		ids = append(ids, t.ruleIDs...)
	}
	return ids
}

// includes reports whether every one of some is among all.
func includes(all, some []string) bool {
	return !slices.ContainsFunc(some, func(id string) bool { return !slices.Contains(all, id) })
}

// bind holds the rules against the columns that the database has, and gives them their decoders.
func (m *mapping) bind(found [][]dblog.Column, log *slog.Logger) error {
	var problems []error
	for i, rules := range m.byTable {
		if i >= len(found) || len(found[i]) != len(m.spec.Tables[i].Columns) {
			return fmt.Errorf("follow: Options.Source did not describe the columns of %q", m.spec.Tables[i].Name)
		}
		for _, r := range rules {
			if err := r.bind(found[i], log); err != nil {
				problems = append(problems, ruleError(r.table, err))
			}
		}
	}
	return errors.Join(problems...)
}

func (r *rule) bind(found []dblog.Column, log *slog.Logger) (err error) {
	if r.action == clearAll {
		return nil
	}
	types := make([]dblog.Type, len(r.places))
	for i, place := range r.places {
		types[i] = found[place].Type
	}
	if r.decoder, err = newDecoder(r.input, r.columns, types); err != nil || r.custom {
		return err
	}
	// The loader would find the row under any spelling, and only the log's is invalidated.
	for i, column := range r.columns {
		if (types[i] == dblog.Time || types[i] == dblog.Other) && isPlainString(r.decoder.typeOf(i)) {
			return r.spellingError(column)
		}
	}
	if first := found[r.places[0]]; (first.IgnoresCase || first.Type == dblog.UUID) && r.action == invalidateKey &&
		r.input.Kind() == reflect.String && !r.target.engine.Config.HasKeyFunc {
		log.Warn("a column ignores case and its cache does not; if keys can differ from the column in case, set the cache's Key to strings.ToLower",
			"cache", r.target.Name(), "table", r.table, "column", r.columns[0])
	}
	return nil
}

func (r *rule) spellingError(column string) error {
	mend := "give the key a type that fits the column, such as time.Time, bool or an integer, or use KeyFunc"
	if r.action == invalidateTag {
		mend = "use TagFunc"
	}
	return fmt.Errorf("a value of column %q can be written in several ways, as a date, a time, a decimal or a boolean can, "+
		"so a string %s of %s may never match the log's text; %s with a function that writes it as the cache does",
		column, r.action, r.target.Name(), mend)
}

// openFeeds makes the follower known to its targets.
func (m *mapping) openFeeds() error {
	for _, t := range m.targets {
		if t.feed = t.engine.Watch.OpenFeed(m.spec.Name); t.feed == nil {
			m.closeFeeds()
			return fmt.Errorf("follow: %s already has a follower named %s", t.Name(), m.spec.Name)
		}
	}
	return nil
}

func (m *mapping) closeFeeds() {
	for _, t := range m.targets {
		if t.feed != nil {
			t.feed.Close()
		}
	}
}

// closedTarget returns a target that has been closed, or nil.
func (m *mapping) closedTarget() *target {
	for _, t := range m.targets {
		if t.engine.Closed() {
			return t
		}
	}
	return nil
}

// interval returns the time between a node's calls to Redis. A watermark is up to three of
// them old when a heartbeat takes it, which leaves about half the bound for the leader to lag.
func (m *mapping) interval() time.Duration {
	interval := 250 * time.Millisecond
	for _, t := range m.targets {
		interval = min(interval, t.engine.Config.MaxStaleness/10)
	}
	return max(interval, 10*time.Millisecond)
}
