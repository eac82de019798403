// Package trace reads and generates sequences of cache accesses.
package trace

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"unicode"

	xunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Trace is a sequence of accesses. Keys are numbered from 0 in order of first use.
type Trace struct {
	Name     string
	Keys     []int32
	Distinct int
}

// builder numbers the keys of a trace.
type builder[K comparable] struct {
	numbers map[K]int32
	keys    []int32
}

func (b *builder[K]) add(key K) {
	n, ok := b.numbers[key]
	if !ok {
		if b.numbers == nil {
			b.numbers = map[K]int32{}
		}
		n = int32(len(b.numbers))
		b.numbers[key] = n
	}
	b.keys = append(b.keys, n)
}

func (b *builder[K]) trace(name string) Trace { return Trace{name, b.keys, len(b.numbers)} }

// Load reads one trace, or every trace in a folder. There it passes over
// folders, hidden files and Markdown.
func Load(path string) ([]Trace, error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	paths := []string{path}
	if info.IsDir() {
		if paths, err = list(path); err != nil {
			return nil, err
		}
	}
	traces := make([]Trace, len(paths))
	for i, path := range paths {
		if traces[i], err = readFile(path); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	return traces, nil
}

func list(dir string) ([]string, error) {
	files, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var paths []string
	for _, f := range files {
		if name := f.Name(); !f.IsDir() && name[0] != '.' && !strings.EqualFold(filepath.Ext(name), ".md") {
			paths = append(paths, filepath.Join(dir, name))
		}
	}
	if len(paths) == 0 {
		return nil, fmt.Errorf("%s holds no trace", dir)
	}
	return paths, nil
}

func readFile(path string) (Trace, error) {
	f, err := os.Open(path)
	if err != nil {
		return Trace{}, err
	}
	defer f.Close()
	name := strings.TrimSuffix(filepath.Base(path), ".gz")
	return Read(strings.TrimSuffix(name, filepath.Ext(name)), f)
}

// Read reads one key per line, plain or gzip, in UTF-8 or in what a byte-order
// mark says. Space around a key and blank lines are ignored.
func Read(name string, r io.Reader) (Trace, error) {
	text, err := decode(r)
	if err != nil {
		return Trace{}, err
	}
	var b builder[string]
	lines := bufio.NewScanner(text)
	line := 1
	for ; lines.Scan(); line++ {
		for key := range strings.SplitSeq(lines.Text(), "\r") {
			if key = strings.TrimSpace(key); strings.ContainsFunc(key, isBinary) {
				return Trace{}, fmt.Errorf("line %d is not text: a trace has one key per line, in UTF-8", line)
			} else if key != "" {
				b.add(key)
			}
		}
	}
	if err := lines.Err(); err != nil {
		return Trace{}, fmt.Errorf("line %d: %w", line, err)
	}
	if len(b.keys) == 0 {
		return Trace{}, errors.New("the trace has no keys")
	}
	return b.trace(name), nil
}

func isBinary(r rune) bool { return r != '\t' && unicode.IsControl(r) }

func decode(r io.Reader) (io.Reader, error) {
	buffered := bufio.NewReader(r)
	if magic, _ := buffered.Peek(2); bytes.Equal(magic, []byte{0x1f, 0x8b}) {
		unzipped, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, err
		}
		buffered = bufio.NewReader(unzipped)
	}
	return transform.NewReader(buffered, xunicode.BOMOverride(transform.Nop)), nil
}
