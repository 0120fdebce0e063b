package builder

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// A blobPiece is a blob, or a part of one between its holes, at its place on the disk.
type blobPiece struct {
	tree.Range
	blob    *specs.Blob
	content *layout.Image
}

// planBlob returns the pieces of a blob.
func (b *build) planBlob(ctx context.Context, d *specs.Disk, blob *specs.Blob) ([]blobPiece, error) {
	content, _, err := b.planCopyFrom(ctx, blob.From, blob.Skip)
	if err != nil {
		return nil, err
	}
	b.warnOfUselessCopy(&blob.Block, blob.From, content, blob.Size != 0)
	var holes []specs.Hole
	switch {
	case blob.Holes != nil:
		holes = slices.Clone(*blob.Holes)
	case blob.Offset == 0 && content.Size() == partition.SmallSector && d.Table != partition.None:
		holes = []specs.Hole{{Start: partition.BootCodeSize, End: partition.SmallSector}}
		b.warnUnlessBootSector(blob, content)
	}
	if blob.Size != 0 {
		if content.Size() > blob.Size {
			return nil, &bytesize.ShortError{Need: content.Size(), Have: blob.Size}
		}
		rest := tree.Range{Offset: content.Size(), Length: blob.Size - content.Size()}
		content = layout.Padded(content, blob.Size)
		fillRange(content, rest, d.Fill)
	}
	if holes == nil {
		return []blobPiece{{Range: tree.Range{Offset: blob.Offset, Length: content.Size()}, blob: blob, content: content}}, nil
	}

	var pieces []blobPiece
	for _, r := range betweenHoles(content.Size(), holes) {
		place := tree.Range{Offset: blob.Offset + r.Offset, Length: r.Length}
		pieces = append(pieces, blobPiece{Range: place, blob: blob, content: cutImage(content, r)})
	}
	return pieces, nil
}

// warnUnlessBootSector warns if the end of a sector, which is left out, may be something other than a table.
func (b *build) warnUnlessBootSector(blob *specs.Blob, sector *layout.Image) {
	if partition.IsBootSector(sector) {
		return
	}
	const message = "only its first %d bytes are taken, as for a boot sector, though it does not end in 55 AA"
	b.Warn(blob.Wrap(fmt.Errorf(message, partition.BootCodeSize)).Error())
}

// betweenHoles returns what is left of size bytes. It sorts the holes, which may overlap and reach past the end.
func betweenHoles(size int64, holes []specs.Hole) (left []tree.Range) {
	slices.SortFunc(holes, func(a, b specs.Hole) int { return cmp.Compare(a.Start, b.Start) })
	start := int64(0)
	for _, hole := range holes {
		if end := min(hole.Start, size); end > start {
			left = append(left, tree.Range{Offset: start, Length: end - start})
		}
		start = max(start, hole.End)
	}
	if start < size {
		left = append(left, tree.Range{Offset: start, Length: size - start})
	}
	return left
}

// planCopyFrom is planCopy without the first skip bytes.
func (b *build) planCopyFrom(ctx context.Context, in specs.Input, skip int64) (*layout.Image, *manifest.Filesystem, error) {
	whole, described, err := b.planCopy(ctx, in)
	if err != nil || skip == 0 {
		return whole, described, err
	}
	if skip > whole.Size() {
		return nil, nil, fmt.Errorf("skip is %d bytes, and the file has only %d", skip, whole.Size())
	}
	return cutImage(whole, tree.Range{Offset: skip, Length: whole.Size() - skip}), nil, nil
}

func cutImage(whole *layout.Image, r tree.Range) *layout.Image {
	cut := layout.New(r.Length)
	cut.Copy(0, whole, r)
	return cut
}
