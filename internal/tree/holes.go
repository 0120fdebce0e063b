package tree

import "bytes"

const (
	// HoleUnit is the size and alignment of the smallest hole.
	HoleUnit = 64 << 10
	// minSparse is the smallest file that is searched for holes.
	minSparse = 1 << 20
	// probe is how much of a unit is read first. It nearly always shows data,
	// so the search costs a small part of reading the file.
	probe = 256
)

var zeros [HoleUnit]byte

// IsZero reports whether p holds nothing but zeros.
func IsZero(p []byte) bool {
	for ; len(p) > HoleUnit; p = p[HoleUnit:] {
		if !bytes.Equal(p[:HoleUnit], zeros[:]) {
			return false
		}
	}
	return bytes.Equal(p, zeros[:len(p)])
}

// NextData returns the first offset from off on that c does not know to be in a hole. It may lie past the end.
func NextData(c Content, off int64) int64 {
	if sparse, ok := c.(interface{ NextData(int64) int64 }); ok {
		return sparse.NextData(off)
	}
	return off
}

// DataRanges returns the parts of c that are not holes. A hole is an aligned
// run of zeros. How the host stores the file speeds up the search but does not
// change the answer, so equal bytes give equal images.
func DataRanges(c Content) (ranges []Range, err error) {
	switch h, onHost := c.(*HostFile); {
	case c.Size() == 0:
		return nil, nil
	case c.Size() < minSparse:
		return []Range{Whole(c)}, nil
	case onHost:
		err = h.with(func(fd int) (err error) {
			ranges, err = search(heldFile{h, fd})
			return err
		})
		return ranges, err
	}
	return search(c)
}

func search(c Content) (ranges []Range, err error) {
	var small [probe]byte
	var buf []byte
	for off, size := int64(0), c.Size(); off < size; off += HoleUnit {
		length := min(HoleUnit, size-off)
		hole, err := zerosAt(c, small[:min(probe, length)], off)
		if hole {
			if buf == nil {
				buf = make([]byte, HoleUnit)
			}
			hole, err = zerosAt(c, buf[:length], off)
		}
		switch last := len(ranges) - 1; {
		case err != nil:
			return nil, err
		case hole:
			off = max(off, min(NextData(c, off), size)&^(HoleUnit-1)-HoleUnit)
		case last >= 0 && ranges[last].End() == off:
			ranges[last].Length += length
		default:
			ranges = append(ranges, Range{off, length})
		}
	}
	return ranges, nil
}

func zerosAt(c Content, p []byte, off int64) (bool, error) {
	err := c.Fill(p, off)
	return err == nil && IsZero(p), err
}
