package tieredmysql

import (
	"fmt"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tiercache/tiercache/internal/testserver"
)

func (s *site) check(tables ...string) error {
	_, err := s.source.Check(s.t.Context(), specOf(tables...))
	return err
}

var remedy = regexp.MustCompile(`run ((?:GRANT|SET|ALTER) [^,;\n]*)`)

// mend runs the statements that the errors give until there is no error, and returns them.
func (s *site) mend(tables ...string) (statements []string) {
	s.t.Helper()
	for err := s.check(tables...); err != nil; err = s.check(tables...) {
		found := remedy.FindAllStringSubmatch(err.Error(), -1)
		require.True(s.t, len(found) > 0 && len(statements) < 10, "%v", err)
		for _, match := range found {
			s.exec(match[1])
			statements = append(statements, match[1])
		}
	}
	return statements
}

func (s *site) become(user string) {
	s.exec("CREATE USER " + user + "@'127.0.0.1' IDENTIFIED BY 'pw'")
	s.source = New(Options{DSN: fmt.Sprintf("%s:pw@tcp(%s)/%s", user, s.server.Addr, s.name)})
}

func TestErrorsGiveTheGrantsThatAreNeededAndEnough(t *testing.T) {
	s := newSite(t, shopTables...)
	s.become(s.name)
	to := " TO `" + s.name + "`@`127.0.0.1`"
	want := []string{"GRANT REPLICATION CLIENT ON *.*" + to, "GRANT REPLICATION SLAVE ON *.*" + to, "GRANT SELECT ON `" + s.name + "`.`items`" + to}
	granted := s.mend("items:shop")
	if s.cascading("made up", "") != "" {
		want = append(want, "GRANT SELECT ON `"+s.name+"`.`shops`"+to)
	}
	assert.Equal(t, want, granted)

	p := s.follow("items:shop")
	require.NoError(t, p.Settle(t.Context()))
	p.expect("items(1)", "DELETE FROM shops WHERE id = 1")
}

func TestPrivilegesMayComeFromARole(t *testing.T) {
	s := newSite(t, createItems)
	s.become(s.name)
	user, role := s.name+"@'127.0.0.1'", s.name+"_role"
	s.exec("CREATE ROLE "+role, "GRANT SELECT, REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO "+role, "GRANT "+role+" TO "+user)
	require.ErrorContains(t, s.check("items"), "GRANT REPLICATION SLAVE", "the role is not active")
	if onMySQL {
		s.exec("SET DEFAULT ROLE " + role + " TO " + user)
	} else {
		s.exec("SET DEFAULT ROLE " + role + " FOR " + user)
	}
	s.follow("items:id").expect("items(1)", "INSERT INTO items (id) VALUES (1)")
}

func TestErrorsGiveTheStatementsThatMendSettingsAndEngines(t *testing.T) {
	s := newSite(t, createItems+" ENGINE=MyISAM")
	s.set("binlog_format", "MIXED")
	s.set("binlog_row_metadata", "MINIMAL")
	s.set("binlog_row_image", "MINIMAL")
	assert.Len(t, s.mend("items:id"), 4)
	s.follow("items:id").expect("items(1)", "INSERT INTO items (id) VALUES (1)")
}

func TestServerWithDefaultSettingsIsToldWhatItNeeds(t *testing.T) {
	if onMySQL {
		s := newSiteOn(t, startServer(t, "--gtid-mode=OFF", "--enforce-gtid-consistency=OFF", "--binlog-row-metadata=MINIMAL"), createItems)
		err := s.check("items")
		assert.ErrorContains(t, err, "gtid_mode is OFF")
		assert.ErrorContains(t, err, "SET PERSIST binlog_row_metadata = 'FULL'")
		return
	}
	s := newSiteOn(t, testserver.StartMariaDB(t), createItems)
	assert.NotContains(t, fmt.Sprint(s.check("items")), "status")
	s.become(s.name)
	err := s.check("items")
	for _, want := range []string{"log_bin is OFF", "binlog_format=ROW", "binlog_row_metadata=FULL", "GRANT REPLICATION SLAVE", "GRANT REPLICATION CLIENT"} {
		assert.ErrorContains(t, err, want)
	}
}

func TestRuleOnATimestampNeedsAServerInUTC(t *testing.T) {
	s := newSite(t, "CREATE TABLE events (at TIMESTAMP NULL, wall DATETIME)", "SET GLOBAL time_zone = '+05:30'")
	defer s.exec("SET GLOBAL time_zone = '+00:00'")
	assert.NoError(t, s.check("events:wall"))
	assert.ErrorContains(t, s.check("events:at"), "is a TIMESTAMP, which the log gives in UTC and a query in the server's time zone, +05:30")
	assert.Len(t, s.mend("events:at"), 1)
}

func TestOnlyAZoneThatIsAlwaysUTCCounts(t *testing.T) {
	for _, c := range []struct {
		zone, system string
		want         bool
	}{
		{"+00:00", "CET", true},
		{"Etc/UTC", "CET", true},
		{"SYSTEM", "UTC", true},
		{"SYSTEM", "GMT", false},
		{"SYSTEM", "", false},
		{"Europe/London", "UTC", false},
	} {
		s := server{settings: map[string]string{"time_zone": c.zone, "system_time_zone": c.system}}
		assert.Equal(t, c.want, s.inUTC(), "%v", c)
	}
}

func TestLogThatLeavesOutChangesIsRefused(t *testing.T) {
	server := startServer(t, "--binlog-ignore-db=scratch", "--log-slave-updates=OFF", "--lower-case-table-names=1")
	s := newSiteOn(t, server, createItems)
	if !onMySQL { // there the setting matters only if the server has a primary
		s.exec(fmt.Sprintf("CHANGE MASTER TO MASTER_HOST = '127.0.0.1', MASTER_PORT = %s, MASTER_USER = 'nobody'", s.text("SELECT @@port")), "START SLAVE SQL_THREAD")
	}
	err := s.check("items")
	assert.ErrorContains(t, err, "remove binlog_do_db and binlog_ignore_db")
	assert.ErrorContains(t, err, either("log_slave_updates=ON", "log_replica_updates=ON"))

	// This server also shows that names are matched as lower_case_table_names says.
	s.resume("", "ITEMS:id").expect("ITEMS(1) ITEMS?", "INSERT INTO Items (id) VALUES (1)", "TRUNCATE iTems")
}

func TestWhatTheLogCannotShowIsRefused(t *testing.T) {
	s := newSite(t, "CREATE TABLE odd (id INT, f FLOAT, v INT AS (id + 1) VIRTUAL, w CHAR(1) CHARACTER SET sjis)", "CREATE VIEW front AS SELECT id FROM odd")
	refusals := map[string]string{
		"absent":             "`absent` does not exist",
		"nowhere.odd":        "`nowhere`.`odd` does not exist",
		"odd`; DROP TABLE x": "does not exist",
		"front":              "is a view",
		"odd:absent":         "column `absent` of `" + s.name + "`.`odd` does not exist",
		"odd:f":              "has type float",
		"odd:v":              "make it STORED",
		"odd:w":              "has character set sjis",
	}
	if !onMySQL {
		s.exec("CREATE TABLE kept (id INT PRIMARY KEY) WITH SYSTEM VERSIONING", "CREATE TABLE child (id INT, FOREIGN KEY (id) REFERENCES kept (id) ON DELETE CASCADE)")
		refusals["child"] = "`kept` is system-versioned"
	}
	for table, want := range refusals {
		assert.ErrorContains(t, s.check(table), want)
	}
	s.source = New(Options{DSN: s.server.DSN("")})
	assert.ErrorContains(t, s.check("odd"), "name one in the DSN")
	assert.NoError(t, s.check(s.name+".odd:id"))
}

func TestTableThatLeavesInnoDBEndsTheStream(t *testing.T) {
	s := newSite(t, createItems)
	p := s.follow("items:id")
	s.exec("ALTER TABLE items ENGINE=MyISAM")
	assert.ErrorContains(t, p.failure(t), "uses MyISAM")
	lines, _ := p.take()
	assert.Equal(t, []string{"items?"}, lines)
}

func TestFollowingLeavesNoTraceInTheDatabase(t *testing.T) {
	s := newSite(t, createItems, "FLUSH BINARY LOGS")
	count := func() string {
		return fmt.Sprint(ask(s, func(server *server) (map[string]string, error) {
			return server.pairs(t.Context(), "SHOW GLOBAL STATUS WHERE Variable_name IN ('Com_kill', 'Com_insert', 'Com_create_table', 'Handler_prepare')")
		}))
	}
	before := count()
	p := s.follow("items:id")
	require.NoError(t, p.Settle(t.Context()))
	s.resume(p.finish(), "items:id").finish()
	assert.Equal(t, before, count())
}
