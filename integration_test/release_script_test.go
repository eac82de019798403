package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/release"
)

// Programs in other languages hold a copy of the script that they were shown,
// and call it with two keys, as docs/protocol.md says.
func TestScriptForOtherLanguagesInvalidates(t *testing.T) {
	t.Parallel()
	for version, top := range map[string]string{"released": release.Require(t), "today's": ".."} {
		script := documentedScript(t, top)
		for _, where := range []layout{sites[0], sites[2]} {
			for _, keyFormat := range []string{"%d", "{braces}%d"} {
				t.Run(version+"/"+where.name+"/keys like "+keyFormat, func(t *testing.T) {
					t.Parallel()
					var newEpochs uint64
					if version == "released" && strings.Contains(keyFormat, "{") {
						newEpochs = 1 // that script does not escape braces, so the nodes give up their escaped keys
					}
					testForeignWrites(t, where.start(t), script, keyFormat, newEpochs)
				})
			}
		}
	}
}

// documentedScript joins the files that the manual in a source tree names.
func documentedScript(t *testing.T, top string) (script string) {
	page, err := os.ReadFile(filepath.Join(top, "docs", "protocol.md"))
	require.NoError(t, err)
	_, rest, found := strings.Cut(string(page), `EVAL "$(cat `)
	require.True(t, found, "the manual has no command")
	files, _, _ := strings.Cut(rest, ")")
	for file := range strings.FieldsSeq(files) {
		source, err := os.ReadFile(filepath.Join(top, "remote", "scripts", file))
		require.NoError(t, err)
		script += string(source)
	}
	return script
}

func testForeignWrites(t *testing.T, s *site, script, keyFormat string, newEpochs uint64) {
	s.partitions = 1
	named := func(o *options) { o.Key = func(id int) string { return fmt.Sprintf(keyFormat, id) } }
	db, nodes := s.start(2, tagged, named)
	for _, write := range [][2]string{{"delete", fmt.Sprintf(keyFormat, 1)}, {"tag", tagOf(1)}, {"clear", ""}} {
		nodes[0].update(1) // so that the script's write follows one of a node's
		cacheOn(nodes, 1)
		want := db.commit(1).Version
		keys := []string{cacheName + ":{3560}:partition", cacheName + ":{3560}:guard"}
		require.NoError(t, s.admin.Eval(t.Context(), script, keys, "", "cache-update:"+cacheName+":", 0, "", 0, write[0], write[1]).Err())
		requireWithinBound(nodes, 1, want)
	}
	requireRecovery(1, nodes...)
	for _, n := range nodes {
		require.Zero(t, n.Stats().BadMessages)
		require.Equal(t, newEpochs, n.Stats().EpochChanges)
	}
}
