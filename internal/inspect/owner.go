package inspect

import (
	"fmt"
	"slices"

	"github.com/bootproof/bootproof/internal/tree"
)

// Owners say what the bytes of a disk belong to.
type Owners struct {
	parts   []*Part
	extents []extent
}

type extent struct {
	tree.Range
	path string
}

// A tracer notes the ranges that it is asked to stamp. A file's stamp is made of those of its extents, so that finds them unread.
type tracer struct {
	tree.Content
	asked *[]tree.Range
}

func (t tracer) Stamp(r tree.Range) tree.Stamp {
	*t.asked = append(*t.asked, r)
	return tree.Stamp{}
}

// ReadOwners goes by as much of a disk as can be read.
func ReadOwners(c tree.Content) Owners {
	var asked []tree.Range
	disk, _ := ReadDisk(tracer{c, &asked})
	o := Owners{parts: disk.Parts}
	for _, p := range disk.Parts {
		files, err := p.Files()
		if err != nil {
			continue
		}
		for path, n := range files.All() {
			if asked = nil; n.Kind == tree.File {
				n.Content.Stamp(tree.Whole(n.Content))
			}
			for _, r := range asked {
				o.extents = append(o.extents, extent{r, path})
			}
		}
	}
	return o
}

// Of returns the file that has most of a range, or "", and the part of the disk that the range starts in.
func (o Owners) Of(r tree.Range) (path, part string) {
	most := int64(0)
	for _, e := range o.extents {
		if shared := min(e.End(), r.End()) - max(e.Offset, r.Offset); shared > most {
			most, path = shared, e.path
		}
	}
	holdsStart := func(p *Part) bool { return !p.Extended && p.Offset <= r.Offset && r.Offset < p.Offset+p.Size }
	if i := slices.IndexFunc(o.parts, holdsStart); i >= 0 {
		return path, fmt.Sprint(o.parts[i])
	}
	return path, "the partition table"
}
