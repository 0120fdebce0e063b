package builder

import (
	"cmp"
	"context"
	"slices"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/partition"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// A part is a partition on its way to the disk.
type part struct {
	*specs.Partition
	window
	align int64
	// recordOffset is where the boot record of a logical partition lies.
	recordOffset int64
	// These are set if it has a Volume.
	kind filesystemKind
	tree *tree.Tree

	content    *layout.Image
	filesystem *manifest.Filesystem
	rootHash   string
}

func newPart(p *specs.Partition, sectorSize int) (*part, error) {
	next := &part{Partition: p, align: cmp.Or(p.Align, partition.Alignment)}
	next.window = window{size: bytesize.RoundUp(p.Size, next.align), sectorSize: int64(sectorSize)}
	var err error
	if p.Volume != nil {
		next.kind, err = kindOf(p.Volume)
	}
	return next, blame(&p.Block, err)
}

func (p *part) span() tree.Range { return tree.Range{Offset: p.offset, Length: p.size} }

func (p *part) entry() partition.Entry {
	return partition.Entry{
		Number: p.Number, Type: p.Type, ID: p.UUID, Label: p.PartLabel, Bootable: p.Bootable, Flags: p.Flags,
		Offset: p.offset, Size: p.size, HybridType: p.MBRType, RecordOffset: p.recordOffset,
	}
}

// describe returns the partition's record for the manifest.
func (p *part) describe(scheme partition.Scheme) manifest.Partition {
	described := manifest.Partition{
		Name: p.Name, Number: p.Number, Type: p.Type.In(scheme), UUID: p.PartUUID, Offset: p.offset, Size: p.size,
		Flags: p.Flags.Names(), Filesystem: p.filesystem, RootHash: p.rootHash,
	}
	if scheme == partition.GPT {
		described.Label = p.PartLabel
		described.Attributes = p.entry().AttributeBits()
		described.MBRType = p.entry().HybridTypeText()
	}
	return described
}

func (b *build) planDisk(ctx context.Context, d *specs.Disk, record *manifest.Artifact) (*layout.Image, error) {
	plan := newPlacement(d, func(p *part) error { return b.planPart(ctx, p) })
	plan.formUnit = b.formUnit(d)
	for _, blob := range d.Blobs {
		pieces, err := b.planBlob(ctx, d, blob)
		if err != nil {
			return nil, blame(&blob.Block, err)
		}
		plan.blobs = append(plan.blobs, pieces...)
	}
	var err error
	plan.parts, err = b.fillParts(ctx, d, record)
	if err != nil {
		return nil, err
	}
	if err := plan.place(); err != nil {
		return nil, err
	}

	disk := layout.New(plan.size)
	disk.Put(0, d.BootCode)
	for _, piece := range plan.blobs {
		disk.Embed(piece.Offset, piece.content)
	}
	record.Table, record.UUID, record.SectorSize = string(d.Table), partition.DiskID(d.Table, d.UUID), d.SectorSize
	table := plan.table
	for _, p := range plan.parts {
		disk.Embed(p.offset, p.content)
		// The zeros at the start of an empty partition wipe the marks of what was there before.
		used := max(p.content.Size(), bytesize.MiB)
		disk.MarkUnused(tree.Range{Offset: p.offset + used, Length: p.size - used})
		table.Entries = append(table.Entries, p.entry())
		record.Partitions = append(record.Partitions, p.describe(d.Table))
	}
	plan.fillGaps(disk)
	if err := table.Plan(disk); err != nil {
		return nil, err
	}
	if d.PartitionOfType(partition.ESP) != nil {
		record.Findings, err = b.examine(ctx, d, disk)
	}
	return disk, err
}

// fillParts gives each partition its tree, with the loader and its entries where they belong.
func (b *build) fillParts(ctx context.Context, d *specs.Disk, record *manifest.Artifact) ([]*part, error) {
	var parts []*part
	var esp, extended *part
	for _, p := range d.Partitions {
		next, err := newPart(p, d.SectorSize)
		if err != nil {
			return nil, err
		}
		parts = append(parts, next)
		switch {
		case p.Verifies != nil:
			err = b.fillHashes(ctx, next, parts)
		case p.Volume == nil:
		case p == d.PartitionOfType(partition.ESP):
			esp = next
			next.tree, err = b.ownTree(ctx, p.Volume.Tree)
		case p == d.PartitionOfType(partition.XBOOTLDR):
			extended = next
			next.tree, err = b.ownTree(ctx, p.Volume.Tree)
		default:
			next.tree, err = b.tree(ctx, p.Volume.Tree)
		}
		if err != nil {
			return nil, err
		}
		next.size = cmp.Or(next.size, b.systemSize(p))
	}
	if d.Menu == nil {
		return parts, nil
	}
	return parts, b.installMenu(ctx, d.Menu, esp, cmp.Or(extended, esp), record)
}

// fillHashes gives a partition its hash tree. The partition that it verifies is replaced, in parts, by the one that was hashed.
func (b *build) fillHashes(ctx context.Context, hashes *part, parts []*part) error {
	v, err := b.verify(ctx, hashes.Partition)
	if err != nil {
		return err
	}
	hashes.content, hashes.rootHash = v.hashes, v.rootHash

	data := *v.data
	if data.Size == 0 {
		// The hashes cover whole blocks, which may be larger than the alignment.
		data.size = bytesize.RoundUp(max(data.content.Size(), 1), data.align)
	}
	parts[slices.IndexFunc(parts, func(p *part) bool { return p.Partition == hashes.Verifies })] = &data
	return nil
}

// planPart plans a partition's content, unless it has one, and gives it the size of that, unless it has one.
func (b *build) planPart(ctx context.Context, p *part) (err error) {
	switch {
	case p.content != nil:
	case p.Volume != nil:
		if p.size == 0 {
			p.size = bytesize.RoundUp(p.kind.leastSize, p.align) // until it gets the rest
		}
		p.content, p.filesystem, err = b.planVolume(ctx, &p.Block, p.Volume, p.tree, p.window)
	case !p.Image.IsZero():
		p.content, p.filesystem, err = b.planCopyFrom(ctx, p.Image, p.Skip)
		if err == nil {
			b.warnOfUselessCopy(&p.Block, p.Image, p.content, p.Size != 0 || p.Rest)
		}
	default:
		p.content = layout.New(0)
	}
	switch {
	case err != nil:
		return err
	case p.size == 0:
		p.size = bytesize.RoundUp(max(p.content.Size(), 1), p.align)
	case p.content.Size() > p.size:
		return &bytesize.ShortError{Need: p.content.Size(), Have: p.size}
	}
	return nil
}
