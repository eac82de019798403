package tieredpg

import (
	"fmt"
	"strings"

	"github.com/jackc/pglogrepl"
)

// An anchor identifies one transaction in one history of the database.
//
// A stream resumes at the last transaction that was dealt with, not after it, and the
// slot is never moved past that one. So the first that the server sends must be the
// anchor. Any other means a gap or another history, whatever the cause: a slot that was
// moved or made anew, a restored backup, a failover, another server at the address.
// The server itself reports none of these.
type anchor struct {
	lsn  pglogrepl.LSN // where its commit record starts
	xid  uint32
	time int64 // of its commit, in microseconds
}

func anchorOf(begin *pglogrepl.BeginMessage) anchor {
	return anchor{begin.FinalLSN, begin.Xid, begin.CommitTime.UnixMicro()}
}

// A checkpoint is where to resume. As text it is "1 LSN XID TIME RECOVERY VERSIONS",
// in which 1 is the format, the next four are decimal, and each version ends in a comma.
type checkpoint struct {
	anchor
	// recovery is when the server last recovered from a crash, in microseconds. A crash can
	// undo a commit that had been read, and so cached, before it reached the disk. That
	// happens under synchronous_commit=off, and the log shows no trace of it.
	recovery int64
	// versions has the version of each table whose caches were wholly up to date.
	versions string
}

func (c checkpoint) String() string {
	return fmt.Sprintf("1 %d %d %d %d %s", uint64(c.lsn), c.xid, c.time, c.recovery, c.versions)
}

func parseCheckpoint(text string) (c checkpoint, ok bool) {
	_, err := fmt.Sscanf(text, "1 %d %d %d %d ", (*uint64)(&c.lsn), &c.xid, &c.time, &c.recovery)
	c.versions = text[strings.LastIndexByte(text, ' ')+1:]
	return c, err == nil && c.lsn != 0 && c.String() == text
}
