package tieredmysql

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"hash/fnv"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/go-mysql-org/go-mysql/mysql"
	"github.com/go-mysql-org/go-mysql/replication"
)

// heartbeatPeriod is how often the server shows that an idle log is still connected.
const heartbeatPeriod = time.Second

// A dump is a connection on which the server sends its log. It takes the place of
// go-mysql's BinlogSyncer, which kills connections by an id that may be out of date.
// It never offers to acknowledge commits, so semi-synchronous replication ignores it.
type dump struct {
	*server
	at          position // just past the last event
	fingerprint uint64   // of at.file; see formatCheckpoint
	format      event    // the file's format description, changed to say that there are no checksums
	checksums   bool
	buffer      eventBuffer
}

// startDump reads as far as the format description, by when the server has found the position.
func startDump(ctx context.Context, s *server, from position) (*dump, error) {
	d := &dump{server: s, at: from}
	// MySQL ends another dump that has the same uuid, and MariaDB one with the same id.
	setup := fmt.Sprintf(`SET @master_binlog_checksum = 'NONE', @source_binlog_checksum = 'NONE', @mariadb_slave_capability = 4,
		@master_heartbeat_period = %d, @source_heartbeat_period = %[1]d, @slave_uuid = UUID(), @replica_uuid = @slave_uuid`, heartbeatPeriod)
	if _, err := s.query(ctx, setup); err != nil {
		return nil, fmt.Errorf("ask for the log: %w", err)
	}
	var flags uint16
	if s.mariadb { // from 11.4 on, offsets are found by adding up sizes, so no event may be left out
		flags = replication.BINLOG_SEND_ANNOTATE_ROWS_EVENT
	}
	request := []byte{0, 0, 0, 0, mysql.COM_BINLOG_DUMP} // after room for the packet's header
	request = binary.LittleEndian.AppendUint32(request, uint32(from.offset))
	request = binary.LittleEndian.AppendUint16(request, flags)
	request = binary.LittleEndian.AppendUint32(request, rand.Uint32()|1<<31)
	request = append(request, from.file...)

	return d, s.during(ctx, func() error {
		s.client.ResetSequence()
		if err := s.client.WritePacket(request); err != nil {
			return fmt.Errorf("ask for the log: %w", err)
		}
		for {
			e, err := d.receive()
			if err != nil {
				return err
			}
			if e.EventType == replication.FORMAT_DESCRIPTION_EVENT {
				return d.describe(e)
			}
		}
	})
}

func (d *dump) checkpoint() string { return formatCheckpoint(d.fingerprint, d.at) }

// next returns the next event. In place of those that end one file and start another,
// it returns the new file's format description, and whether the server was restarted in between.
func (d *dump) next() (e event, restarted bool, err error) {
	closed := false // the file ended with a rotation of its own, as it does while the server runs
	for {
		if e, err = d.receive(); err != nil {
			return e, false, err
		}
		switch e.EventType {
		case replication.HEARTBEAT_EVENT, replication.HEARTBEAT_LOG_EVENT_V2:
		case replication.ROTATE_EVENT:
			const nameField = 8
			file := string(e.body()[min(nameField, len(e.body())):])
			if closed = closed || e.Flags&replication.LOG_EVENT_ARTIFICIAL_F == 0; file == d.at.file {
				continue
			}
			at, ok := parsePosition(file, strconv.Itoa(fileStart))
			if !ok || at.number != d.at.number+1 {
				return e, false, broken("%q comes after %q", file, d.at.file)
			}
			d.at, restarted = at, restarted || !closed
		case replication.FORMAT_DESCRIPTION_EVENT:
			d.advance(e)
			return e, restarted, d.describe(e)
		default:
			d.advance(e)
			return e, restarted, nil
		}
	}
}

// advance moves past an event. Its header has only the low 32 bits of where it ends,
// or none. The events at the start of a file are also sent to a dump that starts later.
func (d *dump) advance(e event) {
	const longestStep = 1 << 31
	switch step := e.LogPos - uint32(d.at.offset); {
	case e.Flags&replication.LOG_EVENT_ARTIFICIAL_F != 0:
	case e.LogPos == 0:
		if e.EventType != replication.FORMAT_DESCRIPTION_EVENT && e.EventType != replication.MARIADB_START_ENCRYPTION_EVENT {
			d.at.offset += uint64(e.EventSize)
		}
	case step < longestStep && e.EventType != replication.MARIADB_START_ENCRYPTION_EVENT:
		d.at.offset += uint64(step)
	}
}

func (d *dump) receive() (event, error) {
	d.buffer.reset()
	if err := d.client.ReadPacketTo(&d.buffer); err != nil {
		return event{}, fmt.Errorf("read the log: %w", err)
	}
	packet := d.buffer.data
	switch {
	case len(packet) > 0 && packet[0] == mysql.ERR_HEADER:
		err := d.client.HandleErrorPacket(bytes.Clone(packet))
		if hasCode(err, mysql.ER_MASTER_FATAL_ERROR_READING_BINLOG) {
			return event{}, broken("%v", err)
		}
		return event{}, fmt.Errorf("read the log: %w", err)
	case len(packet) == 0 || packet[0] != mysql.OK_HEADER:
		return event{}, errors.New("the server has stopped sending its log")
	}
	e, err := newEvent(packet[1:], d.buffer.truncated)
	if err != nil || e.truncated || !d.checksums || e.EventType == replication.FORMAT_DESCRIPTION_EVENT ||
		e.EventType == replication.HEARTBEAT_EVENT || e.EventType == replication.HEARTBEAT_LOG_EVENT_V2 {
		return e, err
	}
	n := len(e.data) - replication.BinlogChecksumLength
	if n < headerSize || crc32.ChecksumIEEE(e.data[:n]) != binary.LittleEndian.Uint32(e.data[n:]) {
		return e, broken("the event after offset %d of %q is damaged", d.at.offset, d.at.file)
	}
	e.data = e.data[:n]
	return e, nil
}

// describe takes in a file's format description, whose time is when the file was made.
func (d *dump) describe(e event) error {
	e.data = bytes.Clone(e.data)
	format, err := parse[*replication.FormatDescriptionEvent](replication.NewBinlogParser(), e)
	if err != nil {
		return broken("the start of %q cannot be read", d.at.file)
	}
	if d.checksums = format.ChecksumAlgorithm == replication.BINLOG_CHECKSUM_ALG_CRC32; d.checksums {
		e.data[len(e.data)-replication.BinlogChecksumLength-1] = byte(replication.BINLOG_CHECKSUM_ALG_OFF)
	}
	hash := fnv.New64a()
	_, _ = fmt.Fprint(hash, d.identity, " ", e.Timestamp)
	d.format, d.fingerprint = e, hash.Sum64()
	return nil
}

// newParser returns a parser for the events of the present file.
func (d *dump) newParser() *replication.BinlogParser {
	parser := replication.NewBinlogParser()
	if d.mariadb {
		parser.SetFlavor(mysql.MariaDBFlavor)
	}
	_, _ = parse[*replication.FormatDescriptionEvent](parser, d.format) // describe has tried it
	return parser
}
