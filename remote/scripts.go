package remote

import (
	"crypto/sha1"
	_ "embed" // the scripts
	"encoding/hex"
	"strings"
)

// Lua has no imports in Redis, so each script is its parts joined together.
var (
	//go:embed scripts/record.lua
	recordLua string
	//go:embed scripts/value.lua
	valueLua string
	//go:embed scripts/bloom.lua
	bloomLua string
	//go:embed scripts/change.lua
	changeLua string
	//go:embed scripts/invalidate.lua
	invalidateLua string
	//go:embed scripts/update.lua
	updateLua string
	//go:embed scripts/fetch.lua
	fetchLua string
	//go:embed scripts/fill.lua
	fillLua string
	//go:embed scripts/heartbeat.lua
	heartbeatLua string
	//go:embed scripts/build.lua
	buildLua string

	invalidateScript = newScript(bloomLua, changeLua, invalidateLua)
	updateScript     = newScript(valueLua, bloomLua, changeLua, updateLua)
	fetchScript      = newScript(valueLua, bloomLua, fetchLua)
	fillScript       = newScript(valueLua, fillLua)
	heartbeatScript  = newScript(heartbeatLua)
	buildScript      = newScript(bloomLua, buildLua)
)

type script struct{ source, sha string }

func newScript(parts ...string) *script {
	source := recordLua + strings.Join(parts, "")
	sum := sha1.Sum([]byte(source))
	return &script{source, hex.EncodeToString(sum[:])}
}

// shapes holds each way in which a store runs a script. The scripts' first
// lines say what their arguments are.
type shapes struct {
	fetch                                      [modes]shape
	glanceValue, glanceVersion, glanceSweep    shape
	fill, invalidate, update, heartbeat, build shape
}

func (s *Store) newShapes() (all shapes) {
	cfg := &s.cfg
	for mode := range Mode(modes) {
		all.fetch[mode] = s.fetchShape(mode)
	}
	all.glanceValue = shape{store: s, op: "fetch", class: classRead, glances: glanceBoth, capacity: itemsPerScript}
	all.glanceVersion = shape{store: s, op: "fetch", class: classRead, glances: glanceOne, capacity: itemsPerScript}
	all.glanceSweep = shape{store: s, op: "sweep", class: classBulk, glances: glanceOne, capacity: itemsPerScript}
	all.fill = shape{store: s, op: "store", class: classRead, script: fillScript, capacity: itemsPerScript}
	all.fill.head = func(a *arguments, _ *partition) {
		a.text(cfg.Schema)
		a.number((cfg.Bound / 2).Milliseconds())
		a.number(millis(cfg.ReplicaLag))
	}
	all.invalidate = shape{store: s, op: "write", class: classWrite, script: invalidateScript, capacity: itemsPerScript, identifies: true}
	all.invalidate.head = func(a *arguments, p *partition) {
		a.text(cfg.Channel)
		a.number(int64(p.slot))
		a.text(cfg.Schema)
		a.number(millis(cfg.ReplicaLag))
	}
	all.update = all.invalidate
	all.update.script, all.update.capacity = updateScript, 1
	all.heartbeat = shape{store: s, op: "heartbeat", class: classBeat, script: heartbeatScript, capacity: 1, identifies: true}
	all.build = shape{store: s, op: "filter", class: classBulk, script: buildScript, capacity: 1}
	return all
}

func (s *Store) fetchShape(mode Mode) shape {
	sh := shape{store: s, op: "fetch", class: classRead, script: fetchScript, capacity: itemsPerScript}
	var words []string
	if mode&Strict != 0 {
		words, sh.identifies = append(words, "strict"), true
	}
	if mode&VersionOnly != 0 {
		words = append(words, "version-only")
		sh.op, sh.class = "sweep", classBulk
	}
	if s.cfg.Filter {
		words = append(words, "use-filter")
	}
	options := strings.Join(words, " ")
	sh.head = func(a *arguments, _ *partition) {
		token := ""
		if mode&TakeLease != 0 {
			token = newToken()
		}
		a.text(s.cfg.Schema, options, token)
		a.number(millis(s.cfg.LeaseLife))
	}
	return sh
}
