package tieredmysql

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
)

// check returns every fault in the server's settings and the user's global privileges.
func (s *server) check(ctx context.Context) error {
	if s.settings["binlog_row_metadata"] == "" {
		return fmt.Errorf("the server is version %s, whose log does not name columns: upgrade to MariaDB 10.5 or MySQL 8.0, or later", s.settings["version"])
	}
	return errors.Join(s.checkSettings(), s.checkReplication(ctx), s.checkFilters(ctx), s.checkGrants(ctx))
}

const thenReconnect = "; sessions that are open keep the old value"

func (s *server) howToSet(name, value string) string {
	if !s.mariadb {
		return fmt.Sprintf("run SET PERSIST %s = '%s'", name, value)
	}
	option := name
	if name == "time_zone" {
		option = "default_time_zone"
	}
	return fmt.Sprintf("run SET GLOBAL %s = '%s', and put %s=%[2]s in the server's configuration", name, value, option)
}

func (s *server) checkSettings() error {
	var faults []error
	need := func(name, mend string, good ...string) {
		if value := s.settings[name]; !slices.Contains(good, value) {
			faults = append(faults, fmt.Errorf("%s is %s: %s", name, value, mend))
		}
	}
	need("log_bin", "put log_bin in the server's configuration, remove any skip_log_bin, and restart it", "ON")
	need("binlog_format", s.howToSet("binlog_format", "ROW")+thenReconnect, "ROW")
	need("binlog_row_metadata", s.howToSet("binlog_row_metadata", "FULL"), "FULL")
	need("binlog_row_image", s.howToSet("binlog_row_image", "FULL")+thenReconnect, "FULL", "FULL_NODUP")
	if s.mariadb {
		// Under other values of these, the position that end reads does not show what is visible.
		need("binlog_optimize_thread_scheduling", "remove it from the server's configuration, and restart it", "ON", "")
		need("binlog_storage_engine", "remove it from the server's configuration, and restart it", "")
	} else {
		need("gtid_mode", "run SET PERSIST enforce_gtid_consistency = ON, and then SET PERSIST gtid_mode = OFF_PERMISSIVE, ON_PERMISSIVE and ON in turn, "+
			"on every server that replicates with this one", "ON")
	}
	return errors.Join(faults...)
}

// checkReplication refuses a server that can take changes from another and not log them.
func (s *server) checkReplication(ctx context.Context) error {
	if s.settings["log_bin"] != "ON" || cmp.Or(s.settings["log_replica_updates"], s.settings["log_slave_updates"]) == "ON" {
		return nil
	}
	name := "log_replica_updates"
	if s.settings[name] == "" {
		name = "log_slave_updates"
	}
	if s.mariadb && s.settings["wsrep_on"] != "ON" { // there it is off by default
		status, err := s.pairs(ctx, "SHOW GLOBAL STATUS LIKE 'Slaves_running'")
		if err != nil || status["slaves_running"] == "0" {
			return err
		}
	}
	return fmt.Errorf("the log leaves out the changes that come from other servers: put %s=ON in the server's configuration, and restart it", name)
}

// checkFilters refuses any filter, since a statement such as TRUNCATE is filtered by
// its session's current database, whichever table it names.
func (s *server) checkFilters(ctx context.Context) error {
	status, err := s.logStatus(ctx)
	switch {
	case denied(err):
		return s.lacks(ctx, "REPLICATION CLIENT", "*.*")
	case s.settings["log_bin"] != "ON": // there is no status, though asking takes the privilege
		return nil
	case err != nil:
		return fmt.Errorf("read the log's status: %w", err)
	case status[2] != "" || status[3] != "":
		return errors.New("the log is filtered, which can hide changes to any table: remove binlog_do_db and binlog_ignore_db from the server's configuration, and restart it")
	}
	return nil
}

var grantsReplication = regexp.MustCompile(`^GRANT ([A-Z_ ]+, )*(ALL PRIVILEGES|REPLICATION SLAVE|REPLICATION REPLICA)(, [A-Z_ ]+)* ON \*\.\* TO `)

// checkGrants reads the grants, since trying the privilege would add a line to the server's error log each time.
func (s *server) checkGrants(ctx context.Context) error {
	grants, err := s.query(ctx, "SHOW GRANTS")
	if err != nil {
		return fmt.Errorf("list the user's privileges: %w", err)
	}
	if slices.ContainsFunc(grants, func(row []string) bool { return grantsReplication.MatchString(row[0]) }) {
		return nil
	}
	return s.lacks(ctx, "REPLICATION SLAVE", "*.*")
}
