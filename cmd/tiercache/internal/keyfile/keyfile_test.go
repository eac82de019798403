package keyfile

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAColumnOfKeysIsReadHoweverItWasSaved(t *testing.T) {
	for _, file := range []string{
		"1\nké\n", "\ufeff1\r\nké\r\n\r\n", "1\rké", " 1 \n\nké\u00a0\n\x1a", "\xff\xfe1\x00\r\x00\n\x00k\x00\xe9\x00",
		"\"1\"\n\"ké\"\n", "1,,\n,,\nké,,\n", "1;\nké;\n", "\t1\t\n\tké\t\n", "sep=;\n1\nké;\n", "\"sep=,\"\r\n\"1\",\"\"\r\n ké ,\r\n",
	} {
		keys, _, err := Read(strings.NewReader(file), Options{})
		require.NoError(t, err, "%q", file)
		assert.Equal(t, []string{"1", "ké"}, keys, "%q", file)
	}
}

func TestAColumnIsChosenByNumberOrHeading(t *testing.T) {
	const file = "Changed today\nprice;ID\n1,50;7\n;;\n2,00;\" a;\"\"b\"\"\"\n"
	keys, _, err := Read(strings.NewReader(file), Options{Column: "id"})
	require.NoError(t, err)
	assert.Equal(t, []string{"7", ` a;"b"`}, keys)
	for column, want := range map[string][]string{"2": {"b", "d"}, WholeLine: {"a,b", `c,"d"`}} {
		keys, _, err = Read(strings.NewReader("a,b\nc,\"d\"\n"), Options{Column: column})
		require.NoError(t, err)
		assert.Equal(t, want, keys)
	}
}

func TestAFileThatCouldBeMisreadIsRefused(t *testing.T) {
	for _, c := range []struct{ file, column, want string }{
		{"", "", "no keys"}, {",,\n", "", "no keys"}, {"id\n", "id", "no keys"},
		{"1\n2,3\n", "", "line 2: \"2,3\" shows that there are several columns"},
		{"1,\n,2\n", "", "several columns"}, {"1|a\n", "", "several columns"},
		{"1,\n2,\n3;4\n", "", "several columns"},
		{"\"a\nb\"\n", "", "line 1"}, {`["a"]`, "", "quote"}, {`"a"b`, "", "quote"},
		{"k\xe9\n", "", "not UTF-8"}, {"1\x002\x00", "", "control byte"}, {"PK\x03\x04", "", "control byte"},
		{"1\n1.23457E+15\n", "", "line 2: \"1.23457E+15\" looks like"}, {"12.0\n", "", "-verbatim"}, {"\"1,234\"\n", "", "-verbatim"},
		{"1 234\n", "", "-verbatim"}, {"'007\n", "", "-verbatim"}, {"#N/A\n", "", "-verbatim"}, {"=\"007\"\n", WholeLine, "-verbatim"},
		{"name,id\nPan, large,7\n", "id", "more than 2 columns"},
		{"a,b\nc\n", "2", "line 2"}, {"a,b\n", "-1", "no column"}, {"a,b\n", "id", "no column is headed"}, {"id,ID\n1,2\n", "id", "several"},
		{strings.Repeat("1\n", maxLines+1), "", "clear the cache"},
	} {
		_, _, err := Read(strings.NewReader(c.file), Options{Column: c.column})
		assert.ErrorContains(t, err, c.want, "%.40q", c.file)
	}
}

func TestADoubtfulReadingIsTold(t *testing.T) {
	for file, want := range map[string]string{
		"id\n1\n2\n": `line 1: "id" is no number`, "1\n007\n": "with its zeros", "1 2\n": "with its spaces", "a,\n": `read as the key "a"`,
	} {
		_, notes, err := Read(strings.NewReader(file), Options{})
		require.NoError(t, err)
		assert.Contains(t, strings.Join(notes, "\n"), want)
	}
	keys, notes, err := Read(strings.NewReader("1.0\nv2\n"), Options{Verbatim: true})
	require.NoError(t, err)
	assert.Equal(t, []string{"1.0", "v2"}, keys)
	assert.Empty(t, notes)
}
