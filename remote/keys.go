package remote

import (
	"slices"
	"strings"

	"github.com/tiercache/tiercache/internal/keyspace"
)

// Some servers let a script touch only the keys that its command declares. The
// scripts derive their keys' names from the record's, so this file must agree with them.

// everyScriptsKeys follow a partition's prefix. The first two are KEYS[1] and KEYS[2],
// and any script that starts an epoch needs the rest.
var everyScriptsKeys = []string{keyspace.Record, keyspace.Guard, keyspace.Head, "tags", "receipts", "filter", "filter-next"}

// declaring returns, for each partition, the keys that a script declares whatever
// its items are: everyScriptsKeys and the given ones. They are boxed once for go-redis.
func (s *Store) declaring(more ...string) [][]any {
	all := make([][]any, len(s.parts))
	for i := range all {
		p := &s.parts[i]
		if p.commonKeys == nil {
			p.commonKeys = p.keys(everyScriptsKeys)
		}
		all[i] = slices.Concat(p.commonKeys, p.keys(more))
	}
	return all
}

func (p *partition) keys(names []string) (keys []any) {
	for _, name := range names {
		keys = append(keys, p.prefix+name)
	}
	return keys
}

// listingKeys returns the given keys, and those of parseListing in listing.lua.
func (s *Store) listingKeys(more ...string) []string {
	if id := s.cfg.Listing.ID; id != "" {
		return append(more, "listed:"+id, "listers:"+id)
	}
	return more
}

// declare declares a name's version, value and lease, and its marks too if they are wanted.
func (s *Store) declare(a *arguments, k Key, marks bool) {
	separator, name := keyspace.Escape(k.Name)
	kinds := []string{keyspace.Version, s.valueKind, keyspace.Lease, keyspace.Marks}
	if !marks {
		kinds = kinds[:3]
	}
	// The keys are parts of one string.
	prefix := s.parts[k.Partition].prefix
	var all strings.Builder
	all.Grow(len(kinds) * (len(prefix) + len(s.valueKind) + len("version:") + len(name)))
	for _, kind := range kinds {
		start := all.Len()
		for _, part := range [...]string{prefix, kind, separator, name} {
			all.WriteString(part)
		}
		a.key(all.String()[start:])
	}
}
