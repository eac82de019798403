package integration

import (
	"cmp"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
)

var runMutants = flag.Bool("mutants", false, "run the checker on builds that each lack one rule of the protocol")

// A mutant is the library with one rule taken out, by one edit to one file.
type mutant struct {
	name, file, old, new string
	faults               string // those that expose it, if not the usual ones
}

var mutants = []mutant{
	{
		name: "a fill needs no lease", file: "remote/scripts/fill.lua",
		old: "if standingLease ~= lease then return 0 end", new: "",
	},
	{
		name: "the proof covers entries from before a gap", file: "versioning/freshness.go",
		old: "return s.AsOf.Includes(p.Floor)", new: "return s.AsOf.Includes(Position{Epoch: p.Floor.Epoch, Term: p.Floor.Term})",
	},
	{
		name: "a read in flight ignores the writes that it overlaps", file: "versioning/position.go",
		old: "return !o.noted || asOf.Includes(o.latest)", new: "return !o.noted || asOf.Epoch != 0",
		faults: overtakenReplies,
	},
	{
		name: "a heartbeat does not wait for its messages", file: "versioning/view.go",
		old: "if v.awaited == 0 || v.heard.Seq < v.awaited {", new: "if v.awaited == 0 {",
	},
	{
		name: "an Update stores whatever overlapped it", file: "remote/scripts/update.lua",
		old: "stores = life > 0 and alone and", new: "stores = life > 0 and",
	},
	{
		name: "a read in a transaction is like any other", file: "tiered/internal/engine/read/read.go",
		old: "tx != nil && t.Mode&private == 0 {", new: "tx != nil && false {",
	},
	{
		name: "a write leaves the off-heap entry", file: "tiered/internal/engine/state/write.go",
		old: "s.outdatePackedLocked(w.Name, at)", new: "",
	},
	{
		name: "a transaction leaves no marks", file: "remote/scripts/mark.lua",
		old: "tonumber(ARGV[i + 3])", new: "0",
		faults: dyingTransactions,
	},
	{
		name: "a load is shared after a write to its key", file: "tiered/internal/engine/state/share.go",
		old: " && !f.sharing.outdated", new: "",
		faults: contendedKeys,
	},
	{
		name: "a shared value is not held against its tags", file: "tiered/internal/engine/state/share.go",
		old: "o.generation != 0 && !f.spared &&", new: "false &&",
		faults: contendedKeys,
	},
	{
		name: "a flight that has waited is shared as if it still did", file: "tiered/internal/engine/state/share.go",
		old: "= notPaused, false,", new: "= f.sharing.paused, false,",
		faults: contendedKeys,
	},
}

// source returns the path of the mutant's file and its edited text.
func (m mutant) source(t *testing.T) (path, text string) {
	path, err := filepath.Abs(filepath.Join("..", m.file))
	require.NoError(t, err)
	original, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, 1, strings.Count(string(original), m.old), "%q in %s; has the rule moved?", m.old, m.file)
	return path, strings.Replace(string(original), m.old, m.new, 1)
}

func TestEachMutantStillFindsItsRule(t *testing.T) {
	for _, m := range mutants {
		m.source(t)
	}
}

// Each build gets the same seed and the same faults. The files on disk do not change.
func TestCheckerCatchesTheRemovalOfEachRule(t *testing.T) {
	if !*runMutants {
		t.Skip("needs -mutants")
	}
	testserver.Require(t)
	t.Run("nothing removed", func(t *testing.T) {
		for _, faults := range []string{usualFaults, overtakenReplies, dyingTransactions, contendedKeys} {
			output, err := checkWith(t, map[string]string{}, faults)
			require.NoError(t, err, output)
		}
	})
	for _, m := range mutants {
		t.Run(m.name, func(t *testing.T) {
			path, text := m.source(t)
			edited := filepath.Join(t.TempDir(), filepath.Base(path))
			require.NoError(t, os.WriteFile(edited, []byte(text), 0o600))

			output, err := checkWith(t, map[string]string{path: edited}, cmp.Or(m.faults, usualFaults))
			require.Error(t, err, "the checker missed it:\n%s", output)
			require.Contains(t, output, violationMark, "it failed for another reason")
			t.Log(regexp.MustCompile(`\w+: ` + violationMark + ".*").FindString(output))
			t.Log(regexp.MustCompile(`\d+ violations`).FindAllString(output, -1))
		})
	}
}

const (
	overtakenReplies  = "overtaken"
	dyingTransactions = "transaction dying"
	usualFaults       = "messages dropped|" + overtakenReplies

	contendedKeys = "contended" // no fault, but a test of its own
)

func checkWith(t *testing.T, replace map[string]string, faults string) (output string, err error) {
	test := "^TestChecker$/^single$"
	if faults == contendedKeys {
		test = "^TestCheckerOnContendedKeys$"
	}
	out, err := exec.CommandContext(t.Context(), "go", "test", "-overlay", writeOverlay(t, replace), "-count=1", "-v", "-run", test, ".",
		"-seed", "1", "-strikes", "14", "-faults", faults).CombinedOutput()
	return string(out), err
}
