package main

import (
	"context"
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"

	"github.com/tiercache/tiercache/cmd/tiercache/internal/admin"
	"github.com/tiercache/tiercache/cmd/tiercache/internal/payload"
	"github.com/tiercache/tiercache/cmd/tiercache/internal/show"
)

// longestShown is how many characters of a value are printed as text.
const longestShown = 4096

var schemaForm = regexp.MustCompile(`^([0-9a-f]{12})?$`)

func (s *session) get(ctx context.Context, args []string) error {
	keys, err := s.names("key", args[1:])
	if err != nil {
		return err
	}
	if !schemaForm.MatchString(s.schema) {
		return fmt.Errorf("-schema must be 12 hex digits, as status shows them, not %.60q", s.schema)
	}
	a, cache, err := s.find(ctx, args[0])
	if err != nil {
		return err
	}
	holdings, err := a.Get(ctx, cache, keys[0], s.schema)
	if len(holdings) == 0 {
		return err
	}
	if s.json {
		s.printJSON(struct {
			Cache    show.Name       `json:"cache"`
			Key      show.Name       `json:"key"`
			Holdings []admin.Holding `json:"holdings"`
			Complete bool            `json:"complete"`
		}{show.Name(cache.Name), show.Name(keys[0]), holdings, err == nil})
		return err
	}
	for _, h := range holdings {
		s.printHolding(fmt.Sprint(show.Name(cache.Name), " ", show.Name(keys[0])), h, err == nil)
	}
	return err
}

func (s *session) printHolding(title string, h admin.Holding, complete bool) {
	if h.Partitions > 1 {
		title += fmt.Sprintf(", in partition %d of %d", h.Partition, h.Partitions)
	}
	if h.Version == 0 {
		s.print("%s: no version", title)
	} else {
		s.print("%s: version %d", title, h.Version)
	}
	if h.Loading {
		s.print("a node is loading it")
	}
	if h.Writing {
		s.print("a write to it is open, or has just failed")
	}
	if len(h.Values) == 0 && complete {
		s.print("no value in Redis")
	}
	for _, v := range h.Values {
		if v.Reason == "" {
			s.print("schema %v: %s", show.Name(v.Schema), v.State)
		} else {
			s.print("schema %v: %s: %s", show.Name(v.Schema), v.State, v.Reason)
		}
		if v.State == admin.Damaged {
			continue
		}
		s.print("  stored   %v ago, at version %d; expires in %v", v.Age, v.Version, v.TTL)
		if len(v.Tags) > 0 {
			s.print("  tags     %s", show.List(v.Tags, len(v.Tags)))
		}
		s.printValue(v)
	}
}

func (s *session) printValue(v admin.Value) {
	if v.NotFound {
		s.print("  value    not found: the database had no such row")
		return
	}
	encoding, text := string(v.Encoding), fmt.Sprint(v.Value)
	switch value := v.Value.(type) {
	case json.RawMessage:
		if compact, err := show.Marshal(value); err == nil {
			text = string(compact)
		}
	case []byte:
		encoding, text = "binary, shown in hex", fmt.Sprintf("%x", value)
	case string:
		if v.Encoding == payload.Text {
			text = strconv.Quote(value)
		}
	}
	if v.Compressed {
		encoding += ", stored compressed"
	}
	if start := fmt.Sprintf("%.*s", longestShown, text); start != text {
		text = start + "... (-json prints all of it)"
	}
	s.print("  form     %s of %s", show.Count(v.Bytes, "byte"), encoding)
	s.print("  value    %s", text)
}
