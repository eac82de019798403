package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/admin"
	"github.com/tiercache/tiercache/cmd/tiercache/internal/keyfile"
	"github.com/tiercache/tiercache/tiered"
)

// names reads keys or tags from the command line. An empty one, or one with a CR or a
// byte-order mark, mostly comes from a slip in a script, and so must be quoted.
func (s *session) names(what string, args []string) (names []string, err error) {
	for _, name := range args {
		if s.quoted {
			quoted := name
			if name, err = strconv.Unquote(quoted); err != nil || quoted[0] != '"' {
				return nil, fmt.Errorf(`with -quoted, a %s needs double quotes and Go's escapes, as in '"a\x00b"'; got %.200s`, what, quoted)
			}
		} else if name == "" || strings.ContainsFunc(name, func(r rune) bool { return unicode.IsControl(r) || r == '\ufeff' }) {
			return nil, fmt.Errorf("the %s %.200q is empty or has a control character; if that is meant, pass it so, quotes included, with -quoted", what, name)
		}
		names = append(names, name)
	}
	return names, checkLengths(what, names)
}

func checkLengths(what string, names []string) error {
	if i := slices.IndexFunc(names, func(name string) bool { return len(name) > tiered.MaxKeyBytes }); i >= 0 {
		return fmt.Errorf("the %s that starts with %.60q has %d bytes, and the limit is %d", what, names[i], len(names[i]), tiered.MaxKeyBytes)
	}
	return nil
}

// change gathers the keys and tags to invalidate, each once.
func (s *session) change(ctx context.Context, args []string) (c admin.Change, err error) {
	if c.Keys, err = s.names("key", args); err != nil {
		return c, err
	}
	if c.Tags, err = s.names("tag", s.tags); err != nil {
		return c, err
	}
	if len(s.files) == 0 && s.layout != (keyfile.Options{}) {
		return c, errors.New("-column and -verbatim need -file")
	}
	for _, key := range c.Keys {
		if info, err := os.Stat(key); err == nil && info.Mode().IsRegular() {
			s.tell("%q is taken for a key; to read the file of that name, put -file before it", key)
		}
	}
	for _, path := range s.files {
		keys, err := s.readKeys(ctx, path)
		if err != nil {
			return c, err
		}
		c.Keys = append(c.Keys, keys...)
	}
	if len(c.Keys)+len(c.Tags) == 0 {
		return c, errors.New("name some keys, a -file of keys or a -tag; to void the whole cache, use clear")
	}
	return admin.Change{Keys: distinct(c.Keys), Tags: distinct(c.Tags)}, nil
}

func distinct(names []string) []string {
	seen := make(map[string]bool, len(names))
	return slices.DeleteFunc(names, func(name string) bool {
		again := seen[name]
		seen[name] = true
		return again
	})
}

// readKeys reads a file, or standard input. Either may block for good, so it does not wait past ctx.
func (s *session) readKeys(ctx context.Context, path string) ([]string, error) {
	var keys, notes []string
	read := func(file io.Reader) (err error) {
		if keys, notes, err = keyfile.Read(file, s.layout); err != nil {
			return err
		}
		return checkLengths("key", keys)
	}
	done, name := make(chan error, 1), path
	if path == "-" {
		name = "standard input"
		go func() { done <- read(s.stdin) }()
	} else {
		go func() { done <- withFile(path, read) }()
	}
	select {
	case <-ctx.Done():
		return nil, errInterrupted
	case err := <-done:
		if err != nil {
			return nil, fmt.Errorf("%s: %w; nothing was invalidated", name, err)
		}
	}
	for _, note := range notes {
		s.tell("%s: %s", name, note)
	}
	return keys, nil
}

func withFile(path string, use func(io.Reader) error) error {
	file, err := os.Open(path)
	if err != nil {
		return errors.Unwrap(err) // without the path, which the caller gives
	}
	defer file.Close()
	return use(file)
}
