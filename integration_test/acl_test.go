package integration

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/release"
)

// grantDocumentedRights gives the nodes' user the rule that the manual shows, and no more.
func grantDocumentedRights(t *testing.T, s *site, more ...string) {
	grantRightsOf(t, s, "..", more...)
}

// grantRightsOf takes the rule from the manual of another source tree.
func grantRightsOf(t *testing.T, s *site, top string, more ...string) {
	page, err := os.ReadFile(filepath.Join(top, "docs", "operations.md"))
	require.NoError(t, err)
	rule := regexp.MustCompile("(?s)ACL SETUSER app on >PASSWORD(.*?)```").FindSubmatch(page)
	require.NotNil(t, rule, "the manual has no ACL rule")

	args := []any{"ACL", "SETUSER", appUser, "reset", "resetchannels", "on", ">" + appPassword}
	for _, word := range append(strings.Fields(string(rule[1])), more...) {
		args = append(args, word)
		if strings.Contains(word, cacheName) {
			args = append(args, strings.ReplaceAll(word, cacheName, filteredName))
		}
	}
	s.doEverywhere(args...)
}

func TestDocumentedACLAllowsEveryFeature(t *testing.T) {
	t.Parallel()
	for _, where := range sites {
		t.Run(where.name, func(t *testing.T) {
			t.Parallel()
			s := where.start(t)
			grantDocumentedRights(t, s)
			db, nodes := s.start(2, unhurried, tagged)
			useEveryFeature(t, s, db, nodes)
			for _, server := range s.servers() {
				denials, _ := server.Client().ACLLog(t.Context(), 100).Result()
				for _, d := range denials {
					// go-redis offers its name and version, and needs no answer.
					require.Contains(t, d.Object, "client", "Redis denied %s %q in %s", d.Reason, d.Object, d.Context)
				}
			}
		})
	}
}

// An upgrade must not wait for someone to edit the ACL.
func TestReleasedACLStillAllowsEveryFeature(t *testing.T) {
	t.Parallel()
	released := release.Require(t)
	for _, where := range sites {
		t.Run(where.name, func(t *testing.T) {
			t.Parallel()
			s := where.start(t)
			grantRightsOf(t, s, released)
			db, nodes := s.start(2, unhurried, tagged)
			useEveryFeature(t, s, db, nodes)
			for _, n := range nodes {
				require.Empty(t, n.Health().Problems)
				require.Zero(t, n.Stats().Gaps+uint64(n.logged(logUnsuitable)))
			}
		})
	}
}

func TestWithoutINFOAnOldSnapshotIsStillNoticed(t *testing.T) {
	t.Parallel()
	s := onSingle(t)
	grantDocumentedRights(t, s, "-info")
	_, nodes := s.start(2)
	cacheOn(nodes, 1)
	s.single.Do("SAVE")
	want := nodes[0].update(1)
	cacheOn(nodes, 1) // both have seen the write

	restores := []func(){nodes[0].Cut(), nodes[1].Cut()}
	s.single.Restart()
	grantDocumentedRights(t, s, "-info")
	for _, restore := range restores {
		restore()
	}
	requireWithinBound(nodes, 1, want)
	requireRecovery(1, nodes...)
	requireVersion(nodes, 1, want, 0)
	require.Positive(t, nodes[0].Stats().EpochChanges)
}
