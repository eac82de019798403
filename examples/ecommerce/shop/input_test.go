package shop_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/alicebob/miniredis/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/tiercache/tiercache/examples/ecommerce/internal/fleet"
	"github.com/tiercache/tiercache/examples/ecommerce/internal/shoptest"
	"github.com/tiercache/tiercache/examples/ecommerce/shop"
)

func encode(t *testing.T, e encoding.Encoding, text string) string {
	t.Helper()
	encoded, err := e.NewEncoder().String(text)
	require.NoError(t, err)
	return encoded
}

func TestBodiesInUnicodeAreReadAlike(t *testing.T) {
	t.Parallel()
	url := shoptest.Start(t, fleet.Config{Nodes: 1}).URLs[0] + "/api/products/1"
	const body = "{\r\n\"promotion\": \"Café 🎁 \\ud83c\\udf81 \\\\ud83c\"\r\n}\r\n"
	for name, e := range map[string]encoding.Encoding{
		"UTF-8":              unicode.UTF8,
		"UTF-8 with a mark":  unicode.UTF8BOM,
		"UTF-16LE":           unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":           unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE, unmarked": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE, unmarked": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		reply := shoptest.Do(t, "PATCH", url, encode(t, e, body))
		var p shop.Product
		require.NoError(t, json.Unmarshal([]byte(reply.Body), &p))
		assert.Equal(t, `Café 🎁 🎁 \ud83c`, p.Promotion, "%s: %s", name, reply.Body)
	}
}

func TestEveryRouteRefusesABodyThatWouldBeMisread(t *testing.T) {
	t.Parallel()
	base := shoptest.Start(t, fleet.Config{Nodes: 1}).URLs[0]
	legacy := encode(t, charmap.Windows1252, `{"promotion":"Café"}`)
	for _, route := range []string{
		"POST /api/products", "PATCH /api/products/1", "POST /api/products/1/purchase", "PUT /api/categories/toys/promotion",
		"POST /api/checkout",
		"PATCH /demo/faults", "PATCH /dashboard/faults", "PUT /dashboard/traffic", "PUT /dashboard/products/1/price",
	} {
		method, path, _ := strings.Cut(route, " ")
		for body, why := range map[string]string{legacy: "Windows-1252", "null": "found null"} {
			reply := shoptest.Do(t, method, base+path, body)
			assert.Equal(t, http.StatusBadRequest, reply.Status, route)
			assert.Contains(t, reply.Body, why, route)
		}
	}
	for body, why := range map[string]string{
		encode(t, utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), "{}"): "UTF-32",
		"\xff\xfe{\x00}":               "damaged UTF-16",
		"\xff\xfe\"\x00\x3c\xd8\"\x00": "damaged UTF-16",
		"\x1f\x8b\x08\x00":             "gzip",
		`{"promotion":"\ud83c"}`:       "half of a UTF-16 character",
		`{"stock":1,"Stock":2}`:        "stock is given twice",
		"{\n“stock”:1}":                "line 2: invalid character U+201C",
	} {
		reply := shoptest.Do(t, "PATCH", base+"/api/products/1", body)
		assert.Equal(t, http.StatusBadRequest, reply.Status, why)
		assert.Contains(t, reply.Body, why)
	}
	assert.Contains(t, shoptest.Do(t, "PUT", base+"/dashboard/traffic", `{}`).Body, "rate must be from 0")
	assert.Contains(t, shoptest.Do(t, "PATCH", base+"/demo/faults", `{"drop_messages":"yes"}`).Body, "must be true or false")
	assert.Contains(t, shoptest.Do(t, "GET", base+"/api/products/1", "").Body, `"revision":1`)
}

func TestNoFilterOfAQueryIsDropped(t *testing.T) {
	t.Parallel()
	for _, mode := range []fleet.Mode{fleet.Tiered, fleet.NoCache} {
		url := shoptest.Start(t, fleet.Config{Nodes: 1, Mode: mode}).URLs[0] + "/api/products?"
		for query, why := range map[string]string{
			"ids=%zz":             "malformed",
			"category=100%":       "malformed",
			"ids=1;2":             "malformed",
			"id=1":                "write ids",
			"ids[]=1":             "write ids",
			"Category=toys":       "write category",
			"limit=1&limit=2":     "limit is given twice",
			"ids=1&category=toys": "either ids or category",
		} {
			reply := shoptest.Do(t, "GET", url+query, "")
			assert.Equal(t, http.StatusBadRequest, reply.Status, query)
			assert.Contains(t, reply.Body, why, query)
		}
		for _, query := range []string{"ids=1&ids=2", "ids=1,%202", "ids=1%2C2&utm_source=mail"} {
			assert.Equal(t, 2, strings.Count(shoptest.Do(t, "GET", url+query, "").Body, `"id"`), query)
		}
	}
}

func TestHealthDoesNotNameRedissAddress(t *testing.T) {
	t.Parallel()
	redis := miniredis.RunT(t)
	s := shoptest.Start(t, fleet.Config{Nodes: 1, Redis: redis.Addr()})
	host := redis.Host()
	redis.Close()
	shoptest.Eventually(t, "the cache's problems name the address", func() bool {
		known := strings.Join(s.Nodes[0].Cache.Health().Problems, " ")
		shown := shoptest.Do(t, "GET", s.URLs[0]+"/healthz", "").Body
		require.NotContains(t, shown, host)
		return strings.Contains(known, host) && strings.Contains(shown, "see the node's log")
	})
}
