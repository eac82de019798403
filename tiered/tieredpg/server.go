package tieredpg

import (
	"context"
	"fmt"
	"regexp"
	"strings"

	"github.com/jackc/pgx/v5"
)

const (
	oldestVersion = 15_00_00 // as server_version_num

	// A slot with no limit is reported once it keeps this many times max_wal_size.
	unlimitedSlotWarning = 4

	limitSlots = `ALTER SYSTEM SET max_slot_wal_keep_size = '10GB'; SELECT pg_reload_conf()`
)

// A server is the settings, the privileges and the slot that following depends on.
type server struct {
	name string // of the slot

	Version      int
	WALLevel     string
	Senders      int
	Slots        int
	SlotsInUse   int
	Standbys     string
	SlotLimit    int64 // in bytes, and negative for none
	WALSize      int64
	User         string // quoted
	MayReplicate bool
	MayMark      bool
	Slot         *slot
}

type slot struct {
	Ours bool // it decodes this database, with pgoutput
	Lost bool
	Kept int64 // bytes of log
}

const serverQuery = `SELECT json_build_object(
	'Version', current_setting('server_version_num')::int,
	'WALLevel', current_setting('wal_level'),
	'Senders', current_setting('max_wal_senders')::int,
	'Slots', current_setting('max_replication_slots')::int,
	'SlotsInUse', (SELECT count(*) FROM pg_replication_slots),
	'Standbys', current_setting('synchronous_standby_names'),
	'SlotLimit', pg_size_bytes(current_setting('max_slot_wal_keep_size', true)),
	'WALSize', pg_size_bytes(current_setting('max_wal_size')),
	'User', quote_ident(session_user),
	'MayReplicate', EXISTS (SELECT FROM pg_roles WHERE rolname = session_user AND (rolsuper OR rolreplication)
		OR rolname = 'rds_replication' AND pg_has_role(oid, 'USAGE')),
	'MayMark', has_function_privilege(coalesce(
		to_regprocedure('pg_logical_emit_message(bool, text, text)'),
		to_regprocedure('pg_logical_emit_message(bool, text, text, bool)')), 'EXECUTE'),
	'Slot', (SELECT json_build_object(
		'Ours', database = current_database() AND plugin = 'pgoutput' AND NOT temporary,
		'Lost', to_jsonb(s) ->> 'wal_status' = 'lost' OR to_jsonb(s) ->> 'invalidation_reason' IS NOT NULL,
		'Kept', (pg_current_wal_lsn() - restart_lsn)::bigint) FROM pg_replication_slots s WHERE slot_name = $1))`

func readServer(ctx context.Context, conn *pgx.Conn, name string) (server, error) {
	var s server
	if err := queryRow(ctx, conn, serverQuery, []any{name}, &s); err != nil {
		return s, fmt.Errorf("reading the server's settings: %w", err)
	}
	s.name = name
	if s.Version < oldestVersion {
		return s, fmt.Errorf("following needs PostgreSQL %d or later, and this is %d", oldestVersion/1_00_00, s.Version/1_00_00)
	}
	return s, nil
}

func (s server) faults() (found faults) {
	const restart = ", and a change takes a restart of the server"
	if s.WALLevel != "logical" {
		found.add(`ALTER SYSTEM SET wal_level = logical`, "wal_level is %s"+restart, s.WALLevel)
	}
	if s.Senders == 0 {
		found.add(`ALTER SYSTEM SET max_wal_senders = 10`, "max_wal_senders is 0"+restart)
	}
	if s.Slot == nil && s.SlotsInUse >= s.Slots {
		found.add(fmt.Sprint(`ALTER SYSTEM SET max_replication_slots = `, s.Slots+10),
			"max_replication_slots is %d with none free"+restart, s.Slots)
	}
	if !s.MayReplicate {
		found.add(`ALTER ROLE `+s.User+` REPLICATION`, "the user may not read the log")
	}
	if !s.MayMark {
		found.add(`GRANT EXECUTE ON FUNCTION pg_logical_emit_message(boolean, text, text`+s.flushArgument()+`) TO `+s.User,
			"the user may not write a marker to the log")
	}
	return append(found, standbyFaults(s.Standbys, s.name)...)
}

func (s server) flushArgument() string {
	if s.Version >= 17_00_00 {
		return ", boolean"
	}
	return ""
}

var standbyName = regexp.MustCompile(`"(?:[^"]|"")*"|[^\s,()"]+`)

// standbyFaults refuses to be a synchronous standby. A commit would wait for the
// follower, which waits for the commit to be visible.
func standbyFaults(setting, name string) (found faults) {
	for _, standby := range standbyName.FindAllString(setting, -1) {
		if standby = strings.Trim(standby, `"`); standby == "*" || strings.EqualFold(standby, name) {
			found.add("", "synchronous_standby_names is %q, under which commits would wait for the follower and hang; "+
				"list the real standbys in it by name", setting)
		}
	}
	return found
}

func (s server) dropSlot() string { return `SELECT pg_drop_replication_slot('` + s.name + `')` }

func (s server) slotFaults() faults {
	createSlot := `SELECT pg_create_logical_replication_slot('` + s.name + `', 'pgoutput')`
	switch {
	case s.Slot == nil:
		return faults{{"there is no slot " + s.name, createSlot, createsSlot}}
	case !s.Slot.Ours:
		return faults{{problem: "the slot " + s.name + " belongs to another database or program; give this follower another name"}}
	case s.Slot.Lost:
		return faults{{"the server has given up the slot " + s.name, s.dropSlot() + "; " + createSlot, createsSlot}}
	}
	return nil
}

// diskRisks tells of a slot that keeps much of the log, or that could. The text has
// no figure that moves, since it is logged whenever it changes.
func (s server) diskRisks() (warnings, notices []string) {
	threshold, outcome := s.SlotLimit/2, "the server gives it up at max_slot_wal_keep_size"
	if s.SlotLimit < 0 {
		threshold, outcome = unlimitedSlotWarning*s.WALSize, "nothing limits it"
		notices = append(notices, fmt.Sprintf("max_slot_wal_keep_size is not set, so while no node runs the slot %s keeps "+
			"the log until the disk is full; to limit it run: %s; and when it is no longer needed: %s;", s.name, limitSlots, s.dropSlot()))
	}
	if s.Slot != nil && s.Slot.Kept > threshold {
		warnings = append(warnings, fmt.Sprintf("the slot %s keeps over %d MiB of the log, and %s; "+
			"look for a follower that is behind, or a long transaction in pg_stat_activity", s.name, threshold>>20, outcome))
	}
	return warnings, notices
}
