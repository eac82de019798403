package transactions

import (
	"context"
	"flag"
	"os"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// bound is the default MaxStaleness.
	bound = time.Second

	// patience is how long a test polls for what should take a moment.
	patience = 2 * time.Minute

	// forever is a timeout that no test should reach.
	forever = time.Hour

	// parallelTests replaces the default of one test a core: these mostly wait.
	parallelTests = "8"
)

// suite is what runs on each database. Each test gets a table and a Redis of its own.
var suite = []func(*testing.T, *site){
	transactionLongerThanUpdateTimeoutSurvivesAKill,
	killAfterCommitLeavesNoKeyStale,
	killAfterCommitLeavesNoTaggedValueStale,
	killAfterCommitOfAClearLeavesNothingStale,
	killAfterCommitOfTenThousandKeysLeavesNoneStale,

	rolledBackRowIsNotCached,
	oldSnapshotIsNotCached,
	updateWaitsForTheOuterTransaction,
	invalidateWaitsForTheOuterCommit,

	commitReachesEveryNodeAndEndsItsMarks,
	rollbackUndoesEveryKindOfWrite,
	panicRollsBackAndPassesOn,
	cancellationRollsBack,
	cancellationAfterTheCommitStillInvalidates,
	commitThatLandsAfterTransactReturnedIsSeen,

	transactionReadsItsOwnWrites,
	transactionReadsItsOwnWritesWithoutLoadMany,
	transactionTakesHitsForWhatItDidNotWrite,
	loadInATransactionIsNotShared,
	tenThousandKeysAreReadBackAndInvalidated,

	innerTransactionWaitsForTheOuterCommit,
	outerRollbackUndoesAnInnerSuccess,
	rollbackToASavepointKeepsTheRest,
	severalCachesAndClientsEndTogether,
	goroutinesShareTheTransaction,
	endedContextFillsNothingAndInvalidatesAtOnce,

	transactionCommitsWithoutRedis,
	redisLostBeforeTheCommitIsToldLater,
	requireRedisRollsBackWithoutRedis,
	redisBackMidTransactionGetsTheMarks,
}

func TestTransact(t *testing.T) {
	t.Parallel()
	for name, driver := range drivers {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			addr := driver.start(t).Addr
			for _, test := range suite {
				t.Run(nameOf(test), func(t *testing.T) {
					t.Parallel()
					test(t, newSite(t, name, addr))
				})
			}
		})
	}
}

func nameOf(function any) string {
	name := runtime.FuncForPC(reflect.ValueOf(function).Pointer()).Name()
	return name[strings.LastIndex(name, ".")+1:]
}

func TestMain(m *testing.M) {
	redis.SetLogger(silence{})
	if orders := os.Getenv(childEnv); orders != "" {
		runChild(orders)
		return
	}
	flag.Parse()
	chosen := false
	flag.Visit(func(f *flag.Flag) { chosen = chosen || f.Name == "test.parallel" })
	if !chosen {
		_ = flag.Set("test.parallel", parallelTests)
	}
	m.Run()
}

// silence keeps go-redis from printing every failed dial.
type silence struct{}

func (silence) Printf(context.Context, string, ...any) {}

// eventually polls on the test's own goroutine, so done may fail the test.
func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for %s", patience, what)
		}
	}
}
