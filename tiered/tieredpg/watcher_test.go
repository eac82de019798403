package tieredpg

import (
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func ddlIsNoticed(r *rig) {
	r.exec(`CREATE TYPE mood AS ENUM ('glad')`, `CREATE TABLE items (m mood, id int PRIMARY KEY, n int)`,
		`INSERT INTO items VALUES ('glad', 1, 1)`, `CREATE TABLE other (id int PRIMARY KEY)`)
	t := r.follow("items id", "other id")
	for _, statement := range []string{
		`ALTER TABLE items ADD colour text DEFAULT 'red'`,
		`ALTER TABLE items ALTER n TYPE int USING n + 1`,
		`ALTER TABLE items RENAME n TO count`,
		`ALTER TYPE mood RENAME VALUE 'glad' TO 'happy'`,
		`ALTER TABLE items DROP m`,
		`ALTER TABLE items RENAME TO aside; ALTER TABLE aside RENAME TO items`,
	} {
		r.exec(statement)
		t.expect("items unknown")
		t.expect()
	}
	r.exec(`ALTER PUBLICATION `+r.name+` DROP TABLE items`, `DELETE FROM items`, `ALTER PUBLICATION `+r.name+` ADD TABLE items`)
	t.expect("items unknown")
	r.exec(`INSERT INTO items (id) VALUES (5)`)
	t.expect("items: 5")
}

func nestedTypesAreWatched(r *rig) {
	r.exec(`CREATE TYPE mood AS ENUM ('glad')`, `CREATE DOMAIN temper AS mood`, `CREATE TYPE pair AS (n int, t temper[])`,
		`CREATE TYPE swing AS RANGE (subtype = mood)`, `CREATE TYPE size AS ENUM ('big')`)
	var tables []string
	for i, kind := range []string{"mood[]", "temper", "pair", "pair[]", "swing", "swing_multirange", "size"} {
		name := string(rune('a' + i))
		r.exec(`CREATE TABLE ` + name + ` (id int PRIMARY KEY, v ` + kind + `)`)
		tables = append(tables, name+" id")
	}
	t := r.follow(tables...)
	t.expect()
	r.exec(`ALTER TYPE mood RENAME VALUE 'glad' TO 'happy'`)
	t.expect("a unknown", "b unknown", "c unknown", "d unknown", "e unknown", "f unknown")
	r.exec(`ALTER TYPE pair DROP ATTRIBUTE n`)
	t.expect("c unknown", "d unknown")
	t.expect()
}

func upkeepChangesNothing(r *rig) {
	r.exec(createItems, `INSERT INTO items SELECT generate_series(1, 100)`, `CREATE TABLE other (id int PRIMARY KEY)`)
	t := r.follow("items id")
	r.exec(`VACUUM (FREEZE, ANALYZE)`, `CREATE INDEX ON items (kind)`, `ALTER PUBLICATION `+r.name+` ADD TABLE other`, `INSERT INTO other VALUES (1)`)
	r.session(`BEGIN`, `LOCK items`)
	t.expect()
	r.check()
}

func swappedTableIsCleared(r *rig) {
	r.exec(createItems)
	t := r.follow("items id")
	t.expect()
	r.exec(`CREATE TABLE fresh (kind text, id int PRIMARY KEY)`, `ALTER TABLE items RENAME TO stale; ALTER TABLE fresh RENAME TO items`)
	_, err := t.tryCatchUp()
	require.ErrorContains(r, err, "lacks public.items; the nodes mend that")
	assert.NotContains(r, err.Error(), "Options.Create")
	checkpoint := t.stop()

	// This began before the table was published, so the stream will not show it.
	stray := r.session(`BEGIN`, `INSERT INTO items VALUES ('a', 1)`)
	r.check()
	t = r.open(checkpoint)
	assert.True(r, t.resumed)
	t.expect("items unknown")
	stray.exec(`COMMIT`)
	t.expect("items unknown")
	r.exec(`INSERT INTO items VALUES ('b', 2)`, `INSERT INTO stale VALUES (3)`)
	t.expect("items: 2")
}

func ddlWhileAway(r *rig) {
	r.exec(createItems, `CREATE TABLE other (id int PRIMARY KEY)`, `CREATE TABLE third (id int PRIMARY KEY)`)
	t := r.follow("items id", "other id")
	t.expect()
	checkpoint := t.stop()
	r.exec(`ALTER TABLE other ADD n int DEFAULT 1`)
	r.tables("items id", "other id", "third id")
	r.check()
	r.open(checkpoint).expect("other unknown", "third unknown")
}

func hiddenCommitBeforeTheStart(r *rig) {
	r.exec(createItems, `CREATE TABLE other (id int PRIMARY KEY)`)
	r.tables("items id", "other id")
	r.check()
	release := r.hide(`INSERT INTO items VALUES (1)`)
	t := r.open("")
	require.NoError(r, t.Settle(r.Context()))
	t.expect()

	// The next follower must know to wait for it too.
	t = r.open(t.stop())
	t.expect("items unknown")
	t.expect()
	release()
	t.expect("items unknown")
	r.open(t.stop()).expect()
}
