package shop

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

const (
	defaultLimit = 20

	// MaxListing is the most products in one listing.
	MaxListing = 200
)

// ParseID parses a product's id.
func ParseID(text string) (int64, error) {
	id, err := strconv.ParseInt(text, 10, 64)
	if err != nil || id < 1 {
		return 0, invalid("the id must be a whole number from 1 up, not %.40q", text)
	}
	return id, nil
}

// ReadIDs reads a query of up to [MaxListing] ids, as in ids=1,2 or ids=1&ids=2.
func ReadIDs(r *http.Request) ([]int64, error) {
	q, err := readListing(r)
	if err == nil && q.ids == nil {
		err = invalid("ids is required")
	}
	return q.ids, err
}

// ParseIDs parses up to [MaxListing] ids between commas.
func ParseIDs(text string) ([]int64, error) {
	if strings.Count(text, ",") >= MaxListing {
		return nil, invalid("ids must name at most %d products", MaxListing)
	}
	var ids []int64
	for field := range strings.SplitSeq(text, ",") {
		id, err := ParseID(strings.TrimSpace(field))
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

// spellings gives the parameter that a name in lower case is meant for.
var spellings = map[string]string{
	"ids": "ids", "id": "ids", "category": "category", "categories": "category", "after": "after", "limit": "limit",
}

// readQuery refuses a query in which a filter would be dropped. URL.Query drops
// every pair that it cannot parse. Names that resemble no parameter are left
// alone, since browsers and trackers add their own.
func readQuery(r *http.Request) (url.Values, error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, invalid("the query is malformed: %v", err)
	}
	for name, values := range query {
		stem, _, _ := strings.Cut(name, "[")
		switch meant, known := spellings[strings.ToLower(strings.Trim(stem, "? "))]; {
		case !known:
		case name != meant:
			return nil, invalid("there is no parameter %.40q; write %s", name, meant)
		case name != "ids" && len(values) > 1:
			return nil, invalid("%s is given twice", name)
		case name != "ids" && query.Has("ids") && values[0] != "":
			return nil, invalid("give either ids or %s", name)
		}
	}
	return query, nil
}

func readListing(r *http.Request) (q listing, err error) {
	query, err := readQuery(r)
	if err != nil {
		return q, err
	}
	if query.Has("ids") {
		q.ids, err = ParseIDs(strings.Join(query["ids"], ","))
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
