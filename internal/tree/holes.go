package tree

import "bytes"

const (
	// holeUnit is the size and alignment of the smallest hole.
	holeUnit = 64 << 10
	// minSparse is the smallest file that is searched for holes.
	minSparse = 1 << 20
	// probe is how much of a unit is read first. It nearly always shows data,
	// so the search costs a small part of reading the file.
	probe = 256
)

var zeros [holeUnit]byte

// A Range is a run of bytes.
type Range struct{ Offset, Length int64 }

// DataRanges returns the parts of c that are not holes. A hole is an aligned
// run of zeros. How the host stores the file speeds up the search but does not
// change the answer, so equal bytes give equal images.
func DataRanges(c Content) ([]Range, error) {
	size := c.Size()
	switch {
	case size == 0:
		return nil, nil
	case size < minSparse:
		return []Range{{0, size}}, nil
	}
	r, err := c.Open()
	if err != nil {
		return nil, err
	}
	defer r.Close()

	var ranges []Range
	buf := make([]byte, holeUnit)
	for off := int64(0); off < size; off += holeUnit {
		unit := buf[:min(holeUnit, size-off)]
		hole, err := zerosAt(r, unit[:min(probe, len(unit))], off)
		if hole {
			hole, err = zerosAt(r, unit, off)
		}
		switch last := len(ranges) - 1; {
		case err != nil:
			return nil, err
		case hole:
			if s, ok := r.(interface{ skipHole(int64) int64 }); ok {
				off = max(off, s.skipHole(off)&^(holeUnit-1)-holeUnit)
			}
		case last >= 0 && ranges[last].Offset+ranges[last].Length == off:
			ranges[last].Length += int64(len(unit))
		default:
			ranges = append(ranges, Range{off, int64(len(unit))})
		}
	}
	return ranges, nil
}

func zerosAt(r Reader, p []byte, off int64) (bool, error) {
	if n, err := r.ReadAt(p, off); n < len(p) {
		return false, err
	}
	return bytes.Equal(p, zeros[:len(p)]), nil
}
