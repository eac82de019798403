package following

import (
	"flag"
	"os"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9/logging"

	"github.com/tiercache/tiercache/internal/testserver"
)

const (
	// bound is the default MaxStaleness.
	bound = time.Second

	// patience is how long a test polls for what should take a moment.
	patience = 2 * time.Minute
)

var (
	long = flag.Bool("long", false, "update a million rows, and run the checker for longer and on every kind of Redis")
	seed = flag.Uint64("seed", 0, "the seed of the checker's schedule; 0 picks one")
)

// Each test gets a database and a Redis of its own, on a database server that all share.
var (
	// together run at the same time.
	together = []func(*site){
		insertUpdateAndDeleteReachEveryNode,
		changedPrimaryKeyInvalidatesBoth,
		childRowInvalidatesItsOldAndNewParent,
		cascadeInvalidatesTheChildren,
		truncateClears,
		columnAddedOrMovedKeepsKeysRight,
		swappedTableClearsAndIsFollowedOn,

		largestUnsignedKey,
		keyThatIgnoresCase,
		binaryUUIDThatEndsInZero,
		nativeUUID,
		compositeKey,

		changesWhileNobodyFollowedAreCaughtUpOn,
		leaderKilledInATransactionIsReplaced,
		leaderFrozenInATransactionIsReplacedAndHarmless,
		changesWhileRedisIsDownAreNotLost,
		changesAfterAFlushAreNotLost,
		changesThatRedisRollsBackAreNotLost,
		invalidationLostApartFromItsCheckpointIsNoticed,
		aclNeedsOnlyTheFollowersKeys,
	}

	// alone affect the whole server, and run one after another.
	alone = []func(*site){
		commitThatIsLoggedBeforeItIsVisibleIsWaitedFor,
		sessionThatLogsLessClears,
		lostLogClears,
		databaseRestartLosesNothing,
		hugeUpdateTakesBoundedMemory,
		checker,
	}
)

func TestFollowing(t *testing.T) {
	for name, d := range dialects {
		if name == "mysql" && testserver.MySQL() == "" {
			continue
		}
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := d.start(t)
			run := func(t *testing.T, test func(*site), parallel bool) {
				full := runtime.FuncForPC(reflect.ValueOf(test).Pointer()).Name()
				t.Run(full[strings.LastIndex(full, ".")+1:], func(t *testing.T) {
					if parallel {
						t.Parallel()
					}
					test(newSite(t, name, server))
				})
			}
			t.Run("together", func(t *testing.T) {
				for _, test := range together {
					run(t, test, true)
				}
			})
			t.Run("alone", func(t *testing.T) {
				for _, test := range alone {
					run(t, test, false)
				}
			})
		})
	}
}

func TestMain(m *testing.M) {
	logging.Disable()
	if orders := os.Getenv(leaderEnv); orders != "" {
		runLeader(orders)
		return
	}
	_ = flag.Set("test.parallel", "8") // the tests mostly wait; the command line overrides this
	m.Run()
}
