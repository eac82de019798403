package tieredpg

import (
	"testing"

	"github.com/tiercache/tiercache/internal/testserver"
)

// The tests take turns, since a slot is made only when no transaction is open on the
// server, and some change its settings.
func TestPostgres(t *testing.T) {
	t.Parallel()
	each(t, testserver.StartPostgresToFollow(t, "-c", "max_prepared_transactions=2", "-c", "synchronous_commit=local"),
		"nothing is created unless allowed", nothingIsCreatedUnlessAllowed,
		"a preview creates nothing", previewCreatesNothing,
		"a column in quotes or the wrong case gets a hint", misspeltColumnGetsAHint,
		"nodes that start together create everything once", nodesStartTogether,
		"tables that the log cannot show are refused", hiddenTablesAreRefused,
		"each statement in an error mends it", statementsMendTheirFaults,
		"a table with no key is not published", keylessTableIsNotPublished,
		"a partition with no key can still be updated", keylessPartitionIsNotPublished,
		"generated columns never break updates", generatedColumnsBreakNothing,
		"a user needs only what the errors say", leastPrivileges,
		"another database's slot is left alone", foreignSlotIsRefused,
		"it will not be a synchronous standby", neverASynchronousStandby,
		"a slot that may fill the disk is announced", slotSizeIsAnnounced,

		"old and new values come", oldAndNewValuesCome,
		"values come in their forms whatever the settings", valuesComeInTheirForms,
		"large unchanged values come", largeValuesCome,
		"what the log lacks is missing, not NULL", absentValuesAreMissing,
		"cascades and prepared transactions come", cascadesAndPreparedCome,
		"partitions come as their table", partitionsComeAsTheirTable,
		"DDL is noticed, for its table only", ddlIsNoticed,
		"a change to a type is noticed however deep it lies", nestedTypesAreWatched,
		"routine upkeep and locks change nothing", upkeepChangesNothing,
		"a swapped table is published and cleared", swappedTableIsCleared,

		"a commit is awaited until it is visible", commitIsAwaited,
		"a commit that is not yet on disk is before the head", unflushedCommitIsBeforeTheHead,
		"a hidden commit from before the start is not lost", hiddenCommitBeforeTheStart,
		"a stream resumes with no gap and no repeat", streamResumes,
		"a checkpoint that cannot be trusted is not resumed", doubtfulCheckpoints,
		"DDL while nobody follows is noticed", ddlWhileAway,
		"a publication that was missing is got past", missingPublicationIsGotPast,
		"a slot that was given up is replaced", lostSlotIsReplaced,
		"the slot moves only as far as is confirmed", slotMovesWhenConfirmed,
		"a slow follower keeps the slot and a frozen one loses it", frozenFollowerLosesTheSlot,
	)
}
