package builder

import (
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// fillGaps gives the disk's fill to all that is no blob and no partition's content. The zeros within those stay zeros.
func (pl *placement) fillGaps(disk *layout.Image) {
	var content []specs.Hole
	for _, piece := range pl.blobs {
		content = append(content, specs.Hole{Start: piece.Offset, End: piece.End()})
	}
	for _, p := range pl.parts {
		content = append(content, specs.Hole{Start: p.offset, End: p.offset + p.content.Size()})
	}
	for _, gap := range betweenHoles(disk.Size(), content) {
		fillRange(disk, gap, pl.disk.Fill)
	}
}

// fillRange plans one byte all over a range. Zeros need no plan.
func fillRange(image *layout.Image, r tree.Range, value byte) {
	if value != 0 {
		image.Copy(r.Offset, repeated{value: value, size: r.Length}, tree.Range{Length: r.Length})
	}
}

// repeated is content in which every byte is the same.
type repeated struct {
	value byte
	size  int64
}

func (r repeated) Size() int64 { return r.size }

func (r repeated) Fill(buf []byte, _ int64) error {
	for i := range buf {
		buf[i] = r.value
	}
	return nil
}

func (r repeated) Stamp(part tree.Range) tree.Stamp {
	one := tree.Bytes{r.value}
	return one.Stamp(tree.Whole(one)).With(part.Length)
}
