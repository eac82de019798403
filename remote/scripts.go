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
