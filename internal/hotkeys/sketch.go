package hotkeys

const (
	rows      = 4
	widthBits = 11
	width     = 1 << widthBits
)

// A Sketch estimates how much weight each hash has been given, in 32 KiB. The
// zero Sketch is empty. It is not safe for concurrent use.
//
// A hash adds to one counter in each row, which it shares with other hashes.
// Count-Min (Cormode and Muthukrishnan) answers with the least of those counters,
// and so is always too high. Count-Mean-Min (Deng and Rafiei) first takes from
// each the share that the others can be expected to have put there.
type Sketch struct {
	counters [rows][width]float32
	total    float64 // of each row
}

func column(hash uint64, row int) uint64 { return hash >> (row * widthBits) % width }

// Add gives hash more weight.
func (s *Sketch) Add(hash uint64, weight float64) {
	for row := range rows {
		s.counters[row][column(hash, row)] += float32(weight)
	}
	s.total += weight
}

// Scale multiplies all weights by factor.
func (s *Sketch) Scale(factor float64) {
	const negligible = 1e-6 // arithmetic on the very smallest floats is slow
	for row := range s.counters {
		for i, count := range &s.counters[row] {
			if count *= float32(factor); count < negligible {
				count = 0
			}
			s.counters[row][i] = count
		}
	}
	s.total *= factor
}

// extremes returns the least and the greatest of hash's counters, and their sum.
func (s *Sketch) extremes(hash uint64) (least, greatest, sum float64) {
	least = s.total
	for row := range rows {
		count := float64(s.counters[row][column(hash, row)])
		least, greatest, sum = min(least, count), max(greatest, count), sum+count
	}
	return least, greatest, sum
}

// CountMin returns the Count-Min estimate of hash's weight.
func (s *Sketch) CountMin(hash uint64) float64 {
	least, _, _ := s.extremes(hash)
	return least
}

// CountMeanMin returns the median, over the rows, of hash's counter less the mean
// of that row's other counters. It is never negative, nor above CountMin.
func (s *Sketch) CountMeanMin(hash uint64) float64 {
	// All rows have one total, so the median can be taken before the noise is.
	least, greatest, sum := s.extremes(hash)
	median := (sum - least - greatest) / (rows - 2)
	noise := (s.total - median) / (width - 1)
	return min(max(median-noise, 0), least)
}
