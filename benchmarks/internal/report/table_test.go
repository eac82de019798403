package report

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestATableShowsAsMarkdownAndAsAChart(t *testing.T) {
	table := &Table{Title: "Rates", Corner: "trace", Columns: []string{"x", "y"}, Decimals: 1}
	table.Add("a|b", 1, 2)
	table.Add("<c>", 3, 5)
	table.AddMean()
	require.Equal(t, "Rates\n\n| trace | y |\n| --- | ---: |\n| a\\|b | 2.0 |\n| <c> | 5.0 |\n| mean | 3.5 |\n",
		table.Select("y").Markdown())

	path := filepath.Join(t.TempDir(), "chart.svg")
	require.NoError(t, table.Chart(path))
	svg, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Contains(t, string(svg), "&lt;c&gt;")
}
