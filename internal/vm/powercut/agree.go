package powercut

import (
	"bytes"
	"maps"
	"slices"

	"github.com/bootproof/bootproof/internal/tree"
)

// AgreesWith reports whether two views of one drive hold the same in some ranges, which must be in order and apart.
// It reads only the sectors in which they have different writes.
func (v *View) AgreesWith(other *View, ranges []tree.Range) (bool, error) {
	differing := v.differingSectors(other)
	maps.Copy(differing, other.differingSectors(v))

	var ours, theirs [sectorSize]byte
	for at := range differing {
		if !overlapsSector(ranges, at) {
			continue
		}
		if err := v.Fill(ours[:], at); err != nil {
			return false, err
		}
		if err := other.Fill(theirs[:], at); err != nil {
			return false, err
		}
		if !bytes.Equal(ours[:], theirs[:]) {
			return false, nil
		}
	}
	return true, nil
}

// differingSectors returns those in which the view has a write that the other has not.
func (v *View) differingSectors(other *View) map[int64]struct{} {
	differing := map[int64]struct{}{}
	for at, data := range v.sectors {
		if theirs, written := other.sectors[at]; !written || theirs != data {
			differing[at] = struct{}{}
		}
	}
	return differing
}

func overlapsSector(ranges []tree.Range, at int64) bool {
	_, found := slices.BinarySearchFunc(ranges, at, func(r tree.Range, at int64) int {
		switch {
		case r.End() <= at:
			return -1
		case r.Offset >= at+sectorSize:
			return 1
		}
		return 0
	})
	return found
}
