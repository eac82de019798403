package tieredmysql

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/go-mysql-org/go-mysql/mysql"
	"github.com/go-mysql-org/go-mysql/replication"
)

// A formatter appends a value that go-mysql has decoded, in the form that package
// dblog asks for. It returns false if it cannot.
type formatter func(to []byte, value any) ([]byte, bool)

// A converter appends text in some character set as UTF-8. Nil stands for text that cannot be read.
type converter func(to []byte, text string) []byte

var converters = map[string]converter{
	"utf8mb4": unchanged, "utf8mb3": unchanged, "utf8": unchanged, "ascii": unchanged, "binary": unchanged,
	"latin1": fromLatin1,
}

func unchanged(to []byte, text string) []byte { return append(to, text...) }

// windows1252 holds the characters from 0x80 to 0x9f, where the servers' latin1 differs from ISO 8859-1.
var windows1252 = []rune("€\u0081‚ƒ„…†‡ˆ‰Š‹Œ\u008dŽ\u008f\u0090‘’“”•–—˜™š›œ\u009džŸ")

func fromLatin1(to []byte, text string) []byte {
	for _, b := range []byte(text) {
		r := rune(b)
		if 0x80 <= b && b <= 0x9f {
			r = windows1252[b-0x80]
		}
		to = utf8.AppendRune(to, r)
	}
	return to
}

// formatterFor goes by what the log says of column i, which is how it was at the time.
//
// The log gives signs and character sets in lists that skip the columns of some types,
// so a type that is new to go-mysql can put them out of step. A value is therefore
// missing unless the catalogue agrees. That also tells MariaDB's UUID from BINARY(16).
func formatterFor(m *replication.TableMapEvent, i int, declared column, charsets map[uint64]string) formatter {
	converterFor := func(collation uint64) converter {
		if charsets[collation] != declared.charset() {
			return nil
		}
		return converters[declared.charset()]
	}
	switch kind := m.ColumnType[i]; {
	case m.IsEnumColumn(i):
		return labelled(m.EnumStrValueMap()[i], false, converterFor(m.EnumSetCollationMap()[i]))
	case m.IsSetColumn(i):
		return labelled(m.SetStrValueMap()[i], true, converterFor(m.EnumSetCollationMap()[i]))
	case m.IsCharacterColumn(i):
		convert := converterFor(collations(m)[i])
		if convert != nil && kind == mysql.MYSQL_TYPE_STRING && declared.charset() == "binary" {
			return padded(int(m.ColumnMeta[i]&0xff), declared.kind == "uuid")
		}
		return asText(convert)
	case strings.HasSuffix(declared.kind, "int") && m.UnsignedMap()[i] != declared.unsigned:
		return func(to []byte, _ any) ([]byte, bool) { return to, false }
	case kind == mysql.MYSQL_TYPE_BIT:
		return asBits
	case kind == mysql.MYSQL_TYPE_DATETIME2, kind == mysql.MYSQL_TYPE_TIMESTAMP2:
		return asTime
	}
	return asPrinted
}

// collations is m.CollationMap, which does not know that MySQL lists one for a VECTOR.
func collations(m *replication.TableMapEvent) map[int]uint64 {
	mended := *m
	mended.ColumnType = bytes.ReplaceAll(m.ColumnType, []byte{mysql.MYSQL_TYPE_VECTOR}, []byte{mysql.MYSQL_TYPE_BLOB})
	return mended.CollationMap()
}

func textOf(value any) (string, bool) {
	switch v := value.(type) {
	case string:
		return v, true
	case []byte:
		return string(v), true
	}
	return "", false
}

func asText(convert converter) formatter {
	return func(to []byte, value any) ([]byte, bool) {
		text, ok := textOf(value)
		if !ok || convert == nil {
			return to, false
		}
		return convert(to, text), true
	}
}

// padded gives a BINARY(n) back the zero bytes at its end, which the log leaves out.
func padded(n int, isUUID bool) formatter {
	return func(to []byte, value any) ([]byte, bool) {
		text, ok := textOf(value)
		if !ok || len(text) > n {
			return to, false
		}
		text += strings.Repeat("\x00", n-len(text))
		if isUUID && n == 16 {
			text = formatUUID(text)
		}
		return append(to, text...), true
	}
}

func formatUUID(raw string) string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", raw[:4], raw[4:6], raw[6:8], raw[8:10], raw[10:])
}

// labelled formats an ENUM, which counts its labels from 1, or a SET, which has a bit for each.
func labelled(labels []string, isSet bool, convert converter) formatter {
	return func(to []byte, value any) ([]byte, bool) {
		n, ok := value.(int64)
		if !ok || convert == nil || len(labels) == 0 {
			return to, false
		}
		var chosen []string
		for i, label := range labels {
			if isSet && n>>i&1 == 1 || !isSet && n == int64(i+1) {
				chosen = append(chosen, label)
			}
		}
		return convert(to, strings.Join(chosen, ",")), true
	}
}

func asBits(to []byte, value any) ([]byte, bool) {
	n, ok := value.(int64)
	return strconv.AppendUint(to, uint64(n), 10), ok
}

// asTime drops the zeros at the end of a fraction.
func asTime(to []byte, value any) ([]byte, bool) {
	text, ok := value.(string)
	if strings.Contains(text, ".") {
		text = strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
	}
	return append(to, text...), ok
}

// asPrinted formats integers, and the types that go-mysql gives as text.
func asPrinted(to []byte, value any) ([]byte, bool) {
	switch value.(type) {
	case string, int, int8, int16, int32, int64, uint8, uint16, uint32, uint64:
		return fmt.Append(to, value), true
	}
	return to, false
}
