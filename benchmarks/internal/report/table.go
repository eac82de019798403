// Package report shows measurements as Markdown tables and SVG charts.
package report

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Table is a grid of figures.
type Table struct {
	Title    string
	Corner   string // the heading over the rows' labels
	Columns  []string
	Decimals int
	Rows     []Row
}

// Row is a label and a figure for each column.
type Row struct {
	Label  string
	Values []float64
}

// Add appends a row.
func (t *Table) Add(label string, values ...float64) { t.Rows = append(t.Rows, Row{label, values}) }

// AddMean appends the mean of the rows so far.
func (t *Table) AddMean() {
	mean := make([]float64, len(t.Columns))
	for _, row := range t.Rows {
		for i, v := range row.Values {
			mean[i] += v / float64(len(t.Rows))
		}
	}
	t.Add("mean", mean...)
}

// Select returns the table with only the named columns, which it must have.
func (t *Table) Select(columns ...string) *Table {
	selected := &Table{Title: t.Title, Corner: t.Corner, Columns: columns, Decimals: t.Decimals}
	for _, row := range t.Rows {
		values := make([]float64, len(columns))
		for i, name := range columns {
			values[i] = row.Values[slices.Index(t.Columns, name)]
		}
		selected.Add(row.Label, values...)
	}
	return selected
}

// Markdown returns the title and the table.
func (t *Table) Markdown() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s\n\n| %s | %s |\n| --- |%s\n", t.Title, t.Corner,
		strings.Join(t.Columns, " | "), strings.Repeat(" ---: |", len(t.Columns)))
	for _, row := range t.Rows {
		b.WriteString("| " + strings.ReplaceAll(row.Label, "|", `\|`) + " |")
		for _, v := range row.Values {
			b.WriteString(" " + strconv.FormatFloat(v, 'f', t.Decimals, 64) + " |")
		}
		b.WriteString("\n")
	}
	return b.String()
}
