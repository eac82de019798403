package tieredmysql

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// A position is a place in one server's binary log.
type position struct {
	file   string // such as "binlog.000007"
	number uint64 // 7
	offset uint64
}

const (
	// fileStart is the offset of a file's first event.
	fileStart = 4
	// offsetBits leaves room for a file of 1 TiB: a transaction is never split between files.
	offsetBits = 40
)

func parsePosition(file, offset string) (position, bool) {
	number, badNumber := strconv.ParseUint(file[strings.LastIndexByte(file, '.')+1:], 10, 32)
	n, badOffset := strconv.ParseUint(offset, 10, offsetBits)
	return position{file, number, n}, badNumber == nil && badOffset == nil
}

// after returns a number that grows with p, or false if p's file is before that of start.
func (p position) after(start position) (uint64, bool) {
	return (p.number-start.number)<<offsetBits | p.offset, p.number >= start.number
}

// formatCheckpoint gives version 1 of a checkpoint: "1 FINGERPRINT OFFSET FILE". The
// fingerprint tells this file from one of the same name on another server, or after a reset.
func formatCheckpoint(fingerprint uint64, at position) string {
	return fmt.Sprintf("1 %016x %d %s", fingerprint, at.offset, at.file)
}

// parseCheckpoint returns false for one at which a dump cannot start.
func parseCheckpoint(checkpoint string) (position, bool) {
	const longestFileName = 512
	fields := strings.SplitN(checkpoint, " ", 4)
	if len(fields) != 4 || fields[0] != "1" || len(fields[3]) > longestFileName {
		return position{}, false
	}
	at, ok := parsePosition(fields[3], fields[2])
	return at, ok && fileStart < at.offset && at.offset <= math.MaxUint32
}
