package integration

import (
	"testing"

	"github.com/tiercache/tiercache/internal/testserver"
)

// A strict server fails its test when a script touches a key that it did not
// declare, so each test here checks that too.

// strictSample returns the strict profiles for the i-th case of a test: one of
// them in turn, or all under -long.
func strictSample(i int) []testserver.Profile {
	if *long {
		return strictProfiles
	}
	return strictProfiles[i%len(strictProfiles):][:1]
}

// Heartbeats are rare here, so a write that arrives has come by message.
func TestStrictServerAllowsEveryFeatureWithNoOptionSet(t *testing.T) {
	t.Parallel()
	for _, where := range sites {
		for _, p := range strictProfiles {
			t.Run(p.String()+"/"+where.name, func(t *testing.T) {
				t.Parallel()
				s := where.startAs(t, p)
				db, nodes := s.start(2, unhurried, tagged)
				useEveryFeature(t, s, db, nodes)
				testAnyBytesAsKeys(t, s)
			})
		}
	}
}

func TestFaultOnAStrictServerKeepsThePromiseAndPasses(t *testing.T) {
	t.Parallel()
	i := 0
	for f, where := range faultCases {
		i++
		for _, p := range strictSample(i) {
			t.Run(p.String()+"/"+where.name+"/"+f.name, func(t *testing.T) {
				t.Parallel()
				testFault(t, where.startAs(t, p), f)
			})
		}
	}
}

func TestCheckerOnAStrictServer(t *testing.T) {
	for _, where := range sites {
		for _, p := range strictProfiles {
			if *long || where.topology == cluster && p == strictValkey {
				t.Run(p.String()+"/"+where.name, func(t *testing.T) { check(t, where, p, mix, allFaults) })
			}
		}
	}
}
