// Package show makes what comes from Redis safe to print. Keys, values and even a
// server's errors may hold bytes that a terminal would obey.
package show

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// A Name is a key, a tag or any other word that may hold any bytes.
type Name string

// String returns the name as it is if that is one plain word, and otherwise quoted as in Go.
func (n Name) String() string {
	quoted := strconv.Quote(string(n))
	if n == "" || len(quoted) != len(n)+2 || strings.Contains(quoted, " ") {
		return quoted
	}
	return string(n)
}

// MarshalJSON gives a string, or {"base64": "..."} for a name that a JSON string cannot hold.
func (n Name) MarshalJSON() ([]byte, error) {
	if utf8.ValidString(string(n)) {
		return Marshal(string(n))
	}
	return Marshal(map[string][]byte{"base64": []byte(n)})
}

// Names converts a list. The result is never nil.
func Names(list []string) []Name {
	names := make([]Name, len(list))
	for i, name := range list {
		names[i] = Name(name)
	}
	return names
}

// List joins the first few items, and counts the rest.
func List[T any](items []T, few int) string {
	var words []string
	for _, item := range items[:min(len(items), few)] {
		words = append(words, fmt.Sprint(item))
	}
	if len(items) > few {
		return fmt.Sprintf("%s and %d more", strings.Join(words, ", "), len(items)-few)
	}
	return strings.Join(words, ", ")
}

// Count returns a number and a noun that takes an s.
func Count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// Line escapes all in a line of text that is not printable, line breaks included.
func Line(text string) string {
	var out strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if char := text[:size]; strconv.IsPrint(r) && utf8.ValidString(char) {
			out.WriteString(char)
		} else {
			out.WriteString(strings.Trim(strconv.Quote(char), `"`))
		}
		text = text[size:]
	}
	return out.String()
}

// Marshal returns JSON on one line, all of it printable. By itself encoding/json
// leaves DEL, the C1 controls and the marks that reorder text as they are.
func Marshal(v any) ([]byte, error) {
	var plain bytes.Buffer
	encoder := json.NewEncoder(&plain)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		return nil, err
	}
	out := make([]byte, 0, plain.Len())
	for _, r := range strings.TrimSuffix(plain.String(), "\n") {
		if strconv.IsPrint(r) {
			out = utf8.AppendRune(out, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			out = fmt.Appendf(out, `\u%04x`, unit)
		}
	}
	return out, nil
}
