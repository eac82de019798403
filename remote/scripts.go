package remote

import (
	"crypto/sha1"
	_ "embed" // the scripts
	"encoding/hex"
	"strings"

	"github.com/tiercache/tiercache/internal/keyspace"
)

// Lua has no imports in Redis, so each script is its parts joined together.
var (
	//go:embed scripts/record.lua
	recordLua string
	//go:embed scripts/value.lua
	valueLua string
	//go:embed scripts/lease.lua
	leaseLua string
	//go:embed scripts/bloom.lua
	bloomLua string
	//go:embed scripts/listing.lua
	listingLua string
	//go:embed scripts/change.lua
	changeLua string
	//go:embed scripts/invalidate.lua
	invalidateLua string
	//go:embed scripts/update.lua
	updateLua string
	//go:embed scripts/mark.lua
	markLua string
	//go:embed scripts/fetch.lua
	fetchLua string
	//go:embed scripts/fill.lua
	fillLua string
	//go:embed scripts/heartbeat.lua
	heartbeatLua string
	//go:embed scripts/build.lua
	buildLua string
	//go:embed scripts/roster.lua
	rosterLua string
	//go:embed scripts/leave.lua
	leaveLua string
	//go:embed scripts/probe.lua
	probeLua string

	invalidateScript = newScript(bloomLua, changeLua, invalidateLua)
	updateScript     = newScript(valueLua, bloomLua, changeLua, updateLua)
	markScript       = newScript(bloomLua, changeLua, markLua)
	fetchScript      = newScript(valueLua, leaseLua, bloomLua, listingLua, fetchLua)
	fillScript       = newScript(valueLua, leaseLua, fillLua)
	heartbeatScript  = newScript(bloomLua, listingLua, rosterLua, heartbeatLua)
	buildScript      = newScript(bloomLua, listingLua, buildLua)
	leaveScript      = newScript(listingLua, leaveLua)
	probeScript      = &script{source: probeLua} // always sent whole, which shows that EVAL is allowed
)

// A script's fields are strings, boxed once for go-redis.
type script struct{ source, sha any }

func newScript(parts ...string) *script {
	source := recordLua + strings.Join(parts, "")
	sum := sha1.Sum([]byte(source))
	return &script{source, hex.EncodeToString(sum[:])}
}

// specs holds every kind of command that a store sends. The last file of each
// script names its arguments at its top.
type specs struct {
	fetch                                           [modes]spec
	plainValue, plainVersion, plainSweep, plainHead spec
	fill, invalidate, mark, update, clear           spec
	heartbeat, leave, probe, build                  spec
}

func (s *Store) newSpecs() (all specs) {
	cfg := &s.cfg
	fetchKeys := s.declaring(s.listingKeys("lagging")...)
	for mode := range Mode(modes) {
		all.fetch[mode] = s.fetchSpec(mode)
		all.fetch[mode].keys, all.fetch[mode].isolates = fetchKeys, true
	}
	all.plainVersion = spec{store: s, op: "fetch", class: classRead, plainKeys: versionKey, capacity: itemsPerScript, isolates: true}
	all.plainValue, all.plainSweep = all.plainVersion, all.plainVersion
	all.plainValue.plainKeys = versionAndValueKeys
	all.plainSweep.op, all.plainSweep.class = "sweep", classBackground
	all.fill = spec{store: s, op: "store", class: classRead, script: fillScript, keys: fetchKeys, capacity: itemsPerScript, isolates: true}
	all.fill.fixedArgs = func(a *arguments, _ *partition) {
		a.text(cfg.Schema)
		a.number((cfg.Bound / 2).Milliseconds())
		a.number(millis(cfg.ReplicaLag))
	}

	all.clear = spec{store: s, op: "write", class: classWrite, script: invalidateScript, keys: s.declaring("lagging", "writers"), capacity: 1}
	all.clear.fixedArgs = func(a *arguments, p *partition) {
		a.text(cfg.Channel)
		a.number(int64(p.slot))
		a.text(cfg.Schema)
	}
	all.invalidate = all.clear
	all.invalidate.capacity, all.invalidate.isolates = itemsPerScript, true
	all.invalidate.fixedArgs = func(a *arguments, p *partition) {
		s.specs.clear.fixedArgs(a, p)
		a.number(millis(cfg.ReplicaLag))
	}
	all.mark = all.invalidate
	all.mark.script = markScript
	all.update = all.invalidate
	all.update.script, all.update.capacity = updateScript, 1

	nodeKeys := s.declaring(s.listingKeys(keyspace.Counts, keyspace.Roster)...)
	all.heartbeat = spec{store: s, op: "heartbeat", class: classHeartbeat, script: heartbeatScript, keys: nodeKeys, capacity: 1, identifies: true}
	all.plainHead = spec{store: s, op: "heartbeat", class: classHeartbeat, plainKeys: 1, capacity: 1}
	all.leave = spec{store: s, op: "heartbeat", class: classBackground, script: leaveScript, keys: nodeKeys, capacity: 1, positionless: true}
	all.probe = all.leave
	all.probe.script = probeScript
	all.build = spec{store: s, op: "filter", class: classBackground, script: buildScript, keys: s.declaring(s.listingKeys("writers", "writing-all")...), capacity: 1}
	all.build.isolates = true
	all.build.fixedArgs = func(a *arguments, _ *partition) { a.text(s.listing) }
	return all
}

func (s *Store) fetchSpec(mode Mode) spec {
	sp := spec{store: s, op: "fetch", class: classRead, script: fetchScript, capacity: itemsPerScript}
	var words []string
	if mode&Strict != 0 {
		words, sp.identifies = append(words, "strict"), true
	}
	if mode&VersionOnly != 0 {
		words = append(words, "version-only")
		sp.op, sp.class = "sweep", classBackground
	}
	if s.cfg.Filter && mode&Unfiltered == 0 {
		words = append(words, "use-filter")
	}
	options := strings.Join(words, " ")
	sp.fixedArgs = func(a *arguments, _ *partition) {
		a.text(s.cfg.Schema, options, s.listing)
	}
	return sp
}
