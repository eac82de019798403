package shop

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"reflect"
	"strconv"
	"strings"
)

const (
	maxBody      = 16 << 10
	defaultLimit = 20

	// MaxListing is the most products in one listing.
	MaxListing = 200
)

var errTooLarge = fmt.Errorf("the body is longer than %d bytes", maxBody)

// ParseID parses a product's id.
func ParseID(text string) (int64, error) {
	id, err := strconv.ParseInt(text, 10, 64)
	if err != nil || id < 1 {
		return 0, invalid("the id must be a whole number from 1 up, not %.40q", text)
	}
	return id, nil
}

// ParseIDs parses up to [MaxListing] ids between commas.
func ParseIDs(text string) ([]int64, error) {
	if strings.Count(text, ",") >= MaxListing {
		return nil, invalid("ids must name at most %d products", MaxListing)
	}
	var ids []int64
	for field := range strings.SplitSeq(text, ",") {
		id, err := ParseID(field)
		if err != nil {
			return nil, err
		}
		ids = append(ids, id)
	}
	return ids, nil
}

type listing struct {
	ids      []int64
	category string
	after    int64
	limit    int
}

func parseListing(query url.Values) (q listing, err error) {
	if query.Has("ids") {
		q.ids, err = ParseIDs(query.Get("ids"))
		return q, err
	}
	q.limit = defaultLimit
	if query.Has("limit") {
		if q.limit, err = strconv.Atoi(query.Get("limit")); err != nil || q.limit < 1 || q.limit > MaxListing {
			return q, invalid("limit must be from 1 to %d", MaxListing)
		}
	}
	if query.Has("after") {
		if q.after, err = strconv.ParseInt(query.Get("after"), 10, 64); err != nil {
			return q, invalid("after must be a product's id")
		}
	}
	if q.category = query.Get("category"); q.category != "" {
		err = checkCategory(q.category)
	}
	return q, err
}

// ReadWrite reads the id and the body of a write to one product.
func ReadWrite[T any](w http.ResponseWriter, r *http.Request) (id int64, body T, err error) {
	if id, err = ParseID(r.PathValue("id")); err == nil {
		body, err = ReadJSON[T](w, r)
	}
	return id, body, err
}

// ReadJSON reads a short body that is one JSON object with no unknown field.
func ReadJSON[T any](w http.ResponseWriter, r *http.Request) (body T, err error) {
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxBody))
	decoder.DisallowUnknownFields()
	if err = decoder.Decode(&body); err == nil {
		if _, err = decoder.Token(); errors.Is(err, io.EOF) {
			return body, nil
		} else if err == nil {
			err = errors.New("more follows the object")
		}
	}
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return body, errTooLarge
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		field := wrong.Field[strings.LastIndex(wrong.Field, ".")+1:]
		switch wrong.Type.Kind() {
		case reflect.Int64:
			return body, invalid("%s must be a whole number, not %.40s", field, wrong.Value)
		case reflect.String:
			return body, invalid("%s must be a string, not %s", field, wrong.Value)
		}
		err = errors.New("found " + wrong.Value)
	}
	if errors.Is(err, io.EOF) {
		err = errors.New("it is empty")
	}
	return body, invalid("the body must be one JSON object: %s", strings.TrimPrefix(err.Error(), "json: "))
}

// Reply sends body as JSON, unless err is set; then it returns err for [Handle].
func Reply[T any](w http.ResponseWriter, status int, body T, err error) error {
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // fails only if the client has gone
	return nil
}

// WriteError sends {"error": message}.
func WriteError(w http.ResponseWriter, status int, message string) {
	_ = Reply(w, status, map[string]string{"error": message}, nil)
}
