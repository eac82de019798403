// Package integration tests several cache nodes together, against real Redis
// servers and under faults. It has no code but its tests.
//
// The tests that need redis-server or valkey-server skip if it is not on the
// PATH, and fail instead if the environment has CI=true. Flags start other runs:
//
//	-long       the history checker, for 10 million reads and 200 faults, and
//	            every case of the tests that otherwise take a sample
//	-seed N     the checker, with the schedule of an earlier run
//	-faults RE  the checker, with only the faults whose names match
//	-strikes N  the checker, for N faults on each topology
//	-mutants    the checker, on builds that each lack one rule of the protocol
package integration
