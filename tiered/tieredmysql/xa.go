package tieredmysql

import (
	"bytes"
	"hash/fnv"
	"strings"

	"github.com/tiercache/tiercache/tiered/internal/dblog"
)

// An XA transaction's rows are logged when it is prepared, and its commit later and
// alone. The rows are held meanwhile. A commit whose rows are not held, because they
// came before the stream's start or past these bounds, clears the caches.
const (
	maxHeldBytes = 16 << 20
	maxPrepared  = 10_000
	valueSize    = 32 // of a dblog.Value, and about that of a heldRow
)

// prepared holds the transactions that await their commit, by xidKey.
type prepared struct {
	byXID map[uint64]*held
	bytes int
}

// A held is the contents of one XA transaction.
type held struct {
	room    int // the bytes that it may take
	bytes   int
	rows    []heldRow
	unknown map[int]string // the reason, by table
}

type heldRow struct {
	table  int
	values []dblog.Value
}

// xidKey takes an xid as the log spells it: X'GTRID',X'BQUAL',FORMAT in upper case.
func xidKey(xid string) uint64 {
	hash := fnv.New64a()
	_, _ = hash.Write([]byte(strings.TrimSpace(xid)))
	return hash.Sum64()
}

// xidOf returns the key of the xid in a statement such as XA COMMIT.
func xidOf(statement string) uint64 {
	_, rest := nextWord(statement)
	_, rest = nextWord(rest)
	return xidKey(rest)
}

func (p *prepared) begin() *held {
	return &held{room: maxHeldBytes - p.bytes, unknown: map[int]string{}}
}

func (p *prepared) keep(xid uint64, h *held) {
	if p.byXID == nil {
		p.byXID = map[uint64]*held{}
	}
	if p.take(xid) == nil && len(p.byXID) < maxPrepared { // with two of one key, neither can be trusted
		p.byXID[xid] = h
		p.bytes += h.bytes
	}
}

// take returns nil if the transaction is not held.
func (p *prepared) take(xid uint64) *held {
	h := p.byXID[xid]
	if h != nil {
		delete(p.byXID, xid)
		p.bytes -= h.bytes
	}
	return h
}

func (h *held) Row(table int, values []dblog.Value) {
	size := valueSize
	for _, v := range values {
		size += valueSize + len(v.Data)
	}
	if h.bytes+size > h.room {
		h.Unknown(table, "a large XA transaction")
		return
	}
	row := heldRow{table, make([]dblog.Value, len(values))}
	for i, v := range values {
		row.values[i] = dblog.Value{State: v.State, Data: bytes.Clone(v.Data)}
	}
	h.rows, h.bytes = append(h.rows, row), h.bytes+size
}

func (h *held) Unknown(table int, reason string) { h.unknown[table] = reason }

// release reports the contents. A nil h is a transaction that was not held.
func (h *held) release(to reporter) {
	if h == nil {
		to.Unknown(dblog.AllTables, "the commit of an XA transaction whose rows are not at hand")
		return
	}
	for table, reason := range h.unknown {
		to.Unknown(table, reason)
	}
	for _, row := range h.rows {
		to.Row(row.table, row.values)
	}
}
