package shop

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

const maxBody = 16 << 10

var errTooLarge = fmt.Errorf("the body is longer than %d bytes", maxBody)

// ReadWrite reads the id and the body of a write to one product.
func ReadWrite[T any](w http.ResponseWriter, r *http.Request) (id int64, body T, err error) {
	if id, err = ParseID(r.PathValue("id")); err == nil {
		body, err = ReadJSON[T](w, r)
	}
	return id, body, err
}

// ReadJSON reads a short body that is one JSON object with no unknown or
// repeated field, in UTF-8 or UTF-16, with or without a byte-order mark. Every
// route reads its body with it: encoding/json alone would replace text in
// another encoding with U+FFFD, and report nothing.
func ReadJSON[T any](w http.ResponseWriter, r *http.Request) (body T, err error) {
	data, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return body, errTooLarge
	} else if err != nil {
		return body, invalid("the body was cut short")
	}
	if data, err = toUTF8(data); err != nil {
		return body, err
	}
	if err := decodeObject(data, &body); err != nil {
		return body, explain(err, data)
	}
	if err := checkEscapes(data); err != nil {
		return body, err
	}
	return body, checkRepeats(json.NewDecoder(bytes.NewReader(data)))
}

// toUTF8 tells the encoding from the first bytes. JSON begins with an ASCII
// character, so wide encodings show by their zeros even without a mark. The
// 8-bit code pages cannot be told from each other, and are refused.
func toUTF8(data []byte) (_ []byte, err error) {
	switch start := string(data[:min(len(data), 4)]); {
	case len(start) < 2:
	case strings.HasPrefix(start, "\x1f\x8b"):
		return nil, invalid("the body is compressed with gzip; send plain UTF-8")
	case start[:2] == "\x00\x00" || start[2:] == "\x00\x00":
		return nil, invalid("the body seems to be in UTF-32; send it in UTF-8")
	case start[:2] == "\xff\xfe" || start[1] == 0:
		data, err = fromUTF16(data, binary.LittleEndian)
	case start[:2] == "\xfe\xff" || start[0] == 0:
		data, err = fromUTF16(data, binary.BigEndian)
	}
	for i := 0; i < len(data); {
		r, size := utf8.DecodeRune(data[i:])
		if r == utf8.RuneError && size == 1 {
			return nil, invalid("the body is not UTF-8: the byte %#02x on line %d suggests Windows-1252 or another legacy encoding; "+
				"send it in UTF-8", data[i], lineOf(data, i))
		}
		i += size
	}
	// The last of these is the mark that DOS tools put at the end of a file.
	return bytes.Trim(data, "\ufeff \t\r\n\x1a"), err
}

func fromUTF16(data []byte, order binary.ByteOrder) (text []byte, err error) {
	for len(data) >= 2 {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) {
			if len(data) < 4 {
				break
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(data[2:]))); r == utf8.RuneError {
				break
			}
			data = data[2:]
		}
		text, data = utf8.AppendRune(text, r), data[2:]
	}
	if len(data) > 0 {
		return nil, invalid("the body is damaged UTF-16; send it in UTF-8")
	}
	return text, nil
}

func lineOf(data []byte, offset int) int { return 1 + bytes.Count(data[:offset], []byte("\n")) }

func decodeObject(data []byte, body any) error {
	switch string(data) {
	case "":
		return errors.New("it is empty")
	case "null":
		return errors.New("found null")
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(body); err != nil {
		return err
	}
	if decoder.InputOffset() < int64(len(data)) {
		return errors.New("more follows the object")
	}
	return nil
}

// explain words a decoder's error for whoever wrote the body.
func explain(err error, data []byte) error {
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		field := wrong.Field[strings.LastIndex(wrong.Field, ".")+1:]
		want := map[reflect.Kind]string{
			reflect.Int: "a whole number", reflect.Int64: "a whole number", reflect.String: "a string",
			reflect.Bool: "true or false", reflect.Slice: "an array",
		}[wrong.Type.Kind()]
		if want != "" {
			return invalid("%s must be %s, not %.40s", field, want, wrong.Value)
		}
		if field != "" && wrong.Type.Kind() == reflect.Struct { // an element of an array
			return invalid("%s must hold objects, not %.40s", field, wrong.Value)
		}
		err = errors.New("found " + wrong.Value)
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		// The decoder quotes one byte of a curly quote or a no-break space, as if it were Latin-1.
		at := max(int(syntax.Offset)-1, 0)
		if r, _ := utf8.DecodeRune(data[at:]); r >= utf8.RuneSelf {
			err = fmt.Errorf("invalid character %#U outside a string", r)
		}
		err = fmt.Errorf("line %d: %w", lineOf(data, at), err)
	}
	return invalid("the body must be one JSON object: %s", strings.TrimPrefix(err.Error(), "json: "))
}

// checkEscapes refuses half of a surrogate pair, as is left when an emoji is
// cut in two. data is valid JSON.
func checkEscapes(data []byte) error {
	escaped := func(i int) rune {
		if !bytes.HasPrefix(data[i:], []byte(`\u`)) {
			return 0
		}
		n, _ := strconv.ParseUint(string(data[i+2:i+6]), 16, 16)
		return rune(n)
	}
	for i := 0; i < len(data); i++ {
		if data[i] != '\\' {
			continue
		}
		if r := escaped(i); utf16.IsSurrogate(r) {
			if utf16.DecodeRune(r, escaped(i+6)) == utf8.RuneError {
				return invalid("%s on line %d is half of a UTF-16 character", data[i:i+6], lineOf(data, i))
			}
			i += 6
		}
		i++
	}
	return nil
}

// checkRepeats reads one valid value, and refuses an object that names a field
// twice, of which encoding/json would keep the last.
func checkRepeats(tokens *json.Decoder) error {
	open, _ := tokens.Token()
	if open != json.Delim('{') && open != json.Delim('[') {
		return nil
	}
	for seen := map[string]bool{}; tokens.More(); {
		if open == json.Delim('{') {
			token, _ := tokens.Token()
			name := strings.ToLower(fmt.Sprint(token))
			if seen[name] {
				return invalid("%.40s is given twice", name)
			}
			seen[name] = true
		}
		if err := checkRepeats(tokens); err != nil {
			return err
		}
	}
	_, err := tokens.Token()
	return err
}
