package report

import (
	"image/color"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
)

const barWidth vg.Length = 8

// palette is Okabe and Ito's, which people with colour blindness can tell apart.
var palette = []color.RGBA{
	{0x00, 0x72, 0xb2, 0xff}, {0xe6, 0x9f, 0x00, 0xff}, {0x00, 0x9e, 0x73, 0xff},
	{0xcc, 0x79, 0xa7, 0xff}, {0x99, 0x99, 0x99, 0xff}, {0xd5, 0x5e, 0x00, 0xff},
}

// Chart writes the table to path as bars, a group for each row. The path's extension gives the format.
func (t *Table) Chart(path string) error {
	plot.DefaultFont = font.Font{Typeface: "Liberation", Variant: "Sans"}
	p := plot.New()
	p.Title.Text = t.Title
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{0xdd}
	p.Add(grid)

	labels := make([]string, len(t.Rows))
	for column, name := range t.Columns {
		values := make(plotter.Values, len(t.Rows))
		for i, row := range t.Rows {
			labels[i], values[i] = row.Label, row.Values[column]
		}
		bars, err := plotter.NewBarChart(values, barWidth)
		if err != nil {
			return err
		}
		bars.Color, bars.LineStyle.Width = palette[column%len(palette)], 0
		bars.Offset = barWidth * vg.Length(2*column+1-len(t.Columns)) / 2
		p.Add(bars)
		p.Legend.Add(name+"\u00a0\u00a0\u00a0", bars) // slack for a viewer whose font is wider
	}
	p.NominalX(labels...)
	p.X.Tick.Label.Rotation, p.X.Tick.Label.XAlign, p.X.Tick.Label.YAlign = math.Pi/4, text.XRight, text.YCenter
	p.Legend.Top, p.Legend.Padding, p.Title.Padding, p.X.Padding, p.Y.Padding = true, 2, 8, 16, 8

	// Two empty groups at the right leave room for the legend.
	p.X.Min, p.X.Max = -0.5, float64(len(t.Rows))+1.5
	return p.Save(80+barWidth*vg.Length((len(t.Columns)+2)*(len(t.Rows)+2)), 320, path)
}
