package tieredpg

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

const (
	// createRounds bounds the tries of nodes that create the same things at once.
	createRounds = 10
	createPause  = 50 * time.Millisecond
)

// A fault is something that stands in the way of following.
type fault struct {
	problem string
	mend    string // SQL, if there is any that mends it
	create  creation
}

// A creation says what a fault's mend creates. [Options.Create] allows those mends.
type creation int

const (
	createsNothing creation = iota
	createsPublication
	createsSlot
)

func (f fault) Error() string {
	switch {
	case f.create != createsNothing:
		return fmt.Sprintf("%s; set Options.Create, or run: %s;", f.problem, f.mend)
	case f.mend != "":
		return fmt.Sprintf("%s; run: %s;", f.problem, f.mend)
	}
	return f.problem
}

type faults []fault

func (fs *faults) add(mend, format string, args ...any) {
	if f := (fault{problem: fmt.Sprintf(format, args...), mend: mend}); !slices.Contains(*fs, f) {
		*fs = append(*fs, f)
	}
}

func (fs faults) err() error {
	all := make([]error, len(fs))
	for i, f := range fs {
		all[i] = f
	}
	return errors.Join(all...)
}

// errWhileCreating is err for a source with [Options.Create], which needs no advice to set it.
func (fs faults) errWhileCreating() error {
	fs = slices.Clone(fs)
	for i, f := range fs {
		if f.create != createsNothing {
			fs[i] = fault{problem: f.problem + "; the nodes mend that by themselves at their next try"}
		}
	}
	return fs.err()
}

// Check implements [dblog.Source].
func (s *source) Check(ctx context.Context, spec dblog.Spec) (dblog.Findings, error) {
	config, err := s.config(spec)
	if err != nil {
		return dblog.Findings{}, err
	}
	conn, _, err := s.connect(ctx, config)
	if err != nil {
		return dblog.Findings{}, err
	}
	defer hangUp(conn)
	for round := 1; ; round++ {
		findings, found, err := examine(ctx, conn, spec)
		if err != nil || len(found) == 0 {
			return findings, err
		}
		if !s.create {
			return dblog.Findings{}, found.err()
		}
		// Nothing is created while anything else is wrong. Above all, publishing a table
		// that has no replica identity would make the application's updates fail.
		if others := slices.DeleteFunc(slices.Clone(found), func(f fault) bool { return f.create != createsNothing }); len(others) > 0 {
			return dblog.Findings{}, others.err()
		}
		if spec.Preview {
			findings.Pending = true
			return findings, nil
		}
		err = create(ctx, conn, found[0])
		switch {
		case err != nil && !lostRace(err):
			return dblog.Findings{}, err
		case round == createRounds:
			return dblog.Findings{}, errors.Join(err, found.errWhileCreating())
		case err != nil:
			if err := sleep(ctx, createPause); err != nil {
				return dblog.Findings{}, err
			}
		}
	}
}

// examine lists the faults in the order in which to mend them.
func examine(ctx context.Context, conn *pgx.Conn, spec dblog.Spec) (findings dblog.Findings, found faults, err error) {
	server, err := readServer(ctx, conn, objectName(spec))
	if err != nil {
		return findings, nil, err
	}
	catalog, err := readCatalog(ctx, conn, spec)
	if err != nil {
		return findings, nil, err
	}
	findings.Columns = catalog.columns()
	findings.Warnings, findings.Notices = server.diskRisks()
	return findings, slices.Concat(server.faults(), catalog.faults(), server.slotFaults()), nil
}

func create(ctx context.Context, conn *pgx.Conn, f fault) error {
	// A change to a publication waits for a vacuum or an index build, and holds up no
	// reader or writer meanwhile. A slot waits for every transaction that has written.
	wait := ""
	if f.create == createsSlot {
		wait = " (it waits for the transactions that are open on the server: see pg_stat_activity)"
	} else {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, queryTimeout)
		defer cancel()
	}
	_, err := conn.Exec(ctx, f.mend)
	switch {
	case err == nil:
		return nil
	case hasCode(err, "42501"): // insufficient_privilege
		return fmt.Errorf("%s: %w; as a user who may, run: %s;", f.problem, err, f.mend)
	case ctx.Err() == nil:
		wait = ""
	}
	return fmt.Errorf("%s, and %q failed%s: %w", f.problem, f.mend, wait, err)
}

// lostRace reports whether a creation failed because another node was at it too.
func lostRace(err error) bool {
	// duplicate_object, unique_violation, undefined_object, object_in_use, deadlock_detected
	return hasCode(err, "42710", "23505", "42704", "55006", "40P01")
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
