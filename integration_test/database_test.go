package integration

import (
	"errors"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tiercache/tiercache/integration_test/internal/history"
	"github.com/tiercache/tiercache/tiered"
)

// A row's other fields follow from its id and version, so damage shows.
type row struct {
	ID      int
	Version int
	Text    string
	Shared  []int // what a caller could change under another
}

func makeRow(id, version int) row {
	r := row{ID: id, Version: version, Text: strconv.Itoa(id) + "/" + strconv.Itoa(version), Shared: []int{version}}
	if version%3 == 0 {
		r.Text += padding
	}
	return r
}

// padding makes some rows long enough to compress.
var padding = strings.Repeat(" and so on", 40)

func (r row) intact(id int) bool {
	want := makeRow(id, r.Version)
	return r.ID == id && r.Text == want.Text && len(r.Shared) == 1 && r.Shared[0] == r.Version
}

func tagOf(id int) string { return "shelf " + strconv.Itoa(id%3) }

var errDatabase = errors.New("the database is down")

// A database has a row for every id, at version 1 until it is written.
type database struct {
	lag     time.Duration // how far behind its readers are
	failing atomic.Bool
	loads   atomic.Int64

	// afterRead, if set, runs between reading rows and returning them.
	afterRead atomic.Pointer[func()]

	mu     sync.Mutex
	writes map[int][]history.Write
}

// firstWrite made version 1, before any node started.
var firstWrite = history.Write{Node: -1}

func (db *database) versionsLocked(id int) []history.Write {
	if writes := db.writes[id]; writes != nil {
		return writes
	}
	return []history.Write{firstWrite}
}

// peek reads as a loader does, but is not counted and cannot fail.
func (db *database) peek(ids ...int) map[int]row {
	db.mu.Lock()
	defer db.mu.Unlock()
	rows := make(map[int]row, len(ids))
	for _, id := range ids {
		writes := db.versionsLocked(id)
		version := len(writes)
		for version > 1 && writes[version-1].Committed > now()-db.lag {
			version--
		}
		if !writes[version-1].Deleted {
			rows[id] = makeRow(id, version)
		}
	}
	return rows
}

func (db *database) loadMany(ids ...int) (map[int]row, error) {
	db.loads.Add(1)
	if db.failing.Load() {
		return nil, errDatabase
	}
	rows := db.peek(ids...)
	if hook := db.afterRead.Load(); hook != nil {
		(*hook)()
	}
	return rows, nil
}

func (db *database) load(id int) (row, error) {
	rows, err := db.loadMany(id)
	return oneOf(rows, id, err)
}

// oneOf turns the result of a query for one id into that of a loader.
func oneOf(rows map[int]row, id int, err error) (row, error) {
	r, found := rows[id]
	if err == nil && !found {
		err = tiered.ErrNotFound
	}
	return r, err
}

// holdNextLoad makes the next load wait, with what it read, until release.
func (db *database) holdNextLoad() (held <-chan struct{}, release func()) {
	entered, released := make(chan struct{}), make(chan struct{})
	var taken atomic.Bool
	hook := func() {
		if taken.CompareAndSwap(false, true) {
			close(entered)
			<-released
		}
	}
	db.afterRead.Store(&hook)
	return entered, sync.OnceFunc(func() { close(released) })
}

// commit writes the next version of a row.
func (db *database) commit(id int) row { return db.record(id, history.Write{}) }

func (db *database) record(id int, w history.Write) row {
	db.mu.Lock()
	defer db.mu.Unlock()
	if db.writes == nil {
		db.writes = map[int][]history.Write{}
	}
	w.Began, w.Returned, w.Reached = now(), history.Never, history.Never
	w.Committed = w.Began // the lock makes it one instant for every reader
	db.writes[id] = append(db.versionsLocked(id), w)
	return makeRow(id, len(db.writes[id]))
}

// annotate changes the record of the writes that made these rows.
func (db *database) annotate(rows []row, change func(*history.Write)) {
	db.mu.Lock()
	defer db.mu.Unlock()
	for _, r := range rows {
		change(&db.writes[r.ID][r.Version-1])
	}
}
