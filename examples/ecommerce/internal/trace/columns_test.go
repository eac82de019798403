package trace

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// rows writes requests for the keys 7, 9, 7, 8 in a format that is given each row's number and key.
func rows(format string) string {
	var text strings.Builder
	for i, key := range []int{7, 9, 7, 8} {
		fmt.Fprintf(&text, format, i+1, key)
	}
	return text.String()
}

var requestsOfRows = []int32{0, 1, 0, 2}

func TestKeysBesideATimeAreFoundAndTheChoiceIsReported(t *testing.T) {
	for name, text := range map[string]string{
		"Unix time":         rows("170000000%d,%d\n"),
		"milliseconds":      rows("170000000000%d\t%d\r\n"),
		"row number":        rows("%d|%d\r"),
		"RFC 3339":          rows("2026-01-02T03:04:0%dZ, %d\n"),
		"spaces":            rows("2026-01-02 03:04:0%d   %d\n"),
		"German":            "Zeit;Produkt\n" + rows("02.01.2026 03:04:0%d,5;%d\n"),
		"American":          rows(`"Jan 2, 2026 3:0%d PM","%d"` + "\n"),
		"time last":         rows("%[2]d,12:00:0%[1]d\n"),
		"words as keys":     "timestamp,product\n" + rows("170000000%d,sku-%d\n"),
		"an odd first key":  "1700000001,n/a\n1700000002,9\n1700000003,n/a\n1700000004,8\n",
		"quoted separators": rows(`170000000%d,"mug, %d"` + "\n"),
		"spreadsheet":       "\ufeffsep=;\nRequests;;\n;;\ntimestamp;product;\n" + rows("170000000%d;%d;\n") + ";;\n",
		"joined files":      "ts,id\n1,7\n2,9\n\ufeffts,id\n3,7\n4,8\n",
		"gzip":              compress("timestamp,product\n" + rows("%d.5,%d\n")),
	} {
		got, err := Read(strings.NewReader(text), "")
		require.NoError(t, err, name)
		assert.Equal(t, requestsOfRows, got.Requests, name)
		assert.Contains(t, got.Warning, "the keys are taken from column", name)
	}
}

func TestAColumnIsChosenByNumberOrHeading(t *testing.T) {
	for _, column := range []string{"3", "product"} {
		got, err := Read(strings.NewReader("Time,User,Product\n"+rows("170000000%[1]d,user%[1]d,%d\n")), column)
		require.NoError(t, err)
		assert.Equal(t, &Trace{Requests: requestsOfRows, Keys: 3}, got)
	}
	got, err := Read(strings.NewReader("a,x\nb,x\na,x\nc,x\n"), "1")
	require.NoError(t, err)
	assert.Equal(t, requestsOfRows, got.Requests, "a first row like the others is no heading")
}

func TestColumnsWithNoTimeStayOneKey(t *testing.T) {
	got, err := Read(strings.NewReader(rows("eu,%[2]d\n")), "")
	require.NoError(t, err)
	assert.Equal(t, requestsOfRows, got.Requests)
	assert.Contains(t, got.Warning, "each whole line counts as a key")
}

func TestKeysThatNeverRepeatGetAWarning(t *testing.T) {
	got, err := Read(strings.NewReader(rows("170000000%d,%d\n")), WholeLine)
	require.NoError(t, err)
	assert.Contains(t, got.Warning, "only 0 of 4 requests repeat a key")
}

func TestUnclearColumnsAreExplained(t *testing.T) {
	for _, c := range []struct{ text, column, want string }{
		{rows("170000000%d,GET,%d\n"), "", "give its column with -column"},
		{"1700000001,\n1700000002,\n", "", "unclear where the key is"},
		{rows("170000000%d,%d\n"), "3", "there is no column 3"},
		{rows("170000000%d,%d\n"), "sku", `no column is headed "sku"`},
		{rows("170000000%d,%d\n") + "1700000005\n", "", `line 5: "1700000005" has no key in column 2`},
	} {
		_, err := Read(strings.NewReader(c.text), c.column)
		assert.ErrorContains(t, err, c.want)
	}
}
