package specs

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"

	"github.com/google/uuid"
	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/format/partition"
)

// Table is a kind of partition table: "gpt", "mbr" or "none".
type Table = partition.Scheme

// PartitionType is a partition's type as a GUID and as an MBR code.
type PartitionType = partition.Type

// A Disk is a partitioned disk image.
type Disk struct {
	Block
	Table      Table
	SectorSize int
	// Size is zero if it follows the partitions.
	Size       int64
	UUID       uuid.UUID
	Partitions []*Partition
	Blobs      []*Blob
	// BootCode is what a BIOS runs of an installer's stick.
	BootCode []byte
	// Menu is nil if the disk gets no loader.
	Menu *Menu

	// Align is what the disk's own size is rounded by, and the default for its partitions. Zero means 1 MiB.
	Align int64
	// Extended is nil unless an MBR has logical partitions.
	Extended *Extended
	// GPTArray is the offset of the GPT's entries, or zero if they follow its header.
	GPTArray    int64
	NoGPTBackup bool
	// MBRID is the disk's id in the MBR that comes with a GPT.
	MBRID uint32
	// Fill is the byte that a disk with no table has wherever it has no content.
	Fill byte
}

// File implements [Artifact].
func (d *Disk) File() string { return d.Name + ".img" }

// PartitionOfType returns the first partition of a type, or nil.
func (d *Disk) PartitionOfType(t PartitionType) *Partition {
	if i := slices.IndexFunc(d.Partitions, func(p *Partition) bool { return p.Type == t }); i >= 0 {
		return d.Partitions[i]
	}
	return nil
}

// PartitionFlags are a GPT partition's attributes.
type PartitionFlags = partition.Flags

// A Partition holds a Volume, an Image, the hashes of another, or nothing.
type Partition struct {
	Block
	Number int
	Type   PartitionType
	UUID   uuid.UUID
	// PartUUID is what root=PARTUUID= calls it, which on MBR is no UUID.
	PartUUID  string
	PartLabel string
	Bootable  bool
	Flags     PartitionFlags
	// Size is zero if it follows the content or if Rest is set.
	Size int64
	// Rest gives it all the room up to the next thing that has an offset, or else that the disk has left.
	Rest bool
	// Offset is nil if it follows the partitions before it.
	Offset *int64
	// Align is what its size, and an offset that is not given, are rounded up to. Zero means 1 MiB.
	Align int64
	// MBRType, unless zero, lists a GPT's partition in the MBR too.
	MBRType byte

	Volume *Volume
	Image  Input
	// Skip is how many bytes at the start of Image are left out.
	Skip int64
	// Verifies is the earlier partition whose dm-verity hash tree this one holds.
	Verifies *Partition
	// RootHashMark stands for that tree's root hash in a [Cmdline].
	RootHashMark string
}

func declareDisk(b *body) declaration {
	d := &Disk{Block: b.Block, Table: get(b, "table", oneOf(partition.GPT, partition.MBR, partition.None), partition.GPT)}
	derived := b.l.imageSettings().deriveID(b.Address())
	asID := asUUID
	if d.Table == partition.MBR || b.failed("table") {
		asID = asMBRID(derived)
	}
	d.UUID = get(b, "uuid", asID, derived)
	b.onlyWith(d.Table != partition.None, "a partition table", "uuid")

	bodies := b.children(named, "partition")
	numbers := d.numberPartitions(b, bodies)
	declareNext := func(child *body) map[string]cty.Value { return d.declarePartition(child, numbers[len(d.Partitions)]) }
	partitions := map[string]cty.Value{}
	for rest := bodies; len(rest) > 0; {
		block, count := rest[0].syntax, 1
		for count < len(rest) && rest[count].syntax == block {
			count++
		}
		partitions[escape(block.Labels[0])] = gather(block, rest[:count], declareNext)
		rest = rest[count:]
	}
	attributes := map[string]cty.Value{"file": cty.StringVal(d.File()), "partition": cty.ObjectVal(partitions)}
	if d.Table != partition.None {
		attributes["uuid"] = cty.StringVal(partition.DiskID(d.Table, d.UUID))
	}
	if b.incomplete {
		attributes["partition"] = cty.DynamicVal
	}
	exports := d.declareExports(b, attributes)
	return declaration{model: d, attributes: attributes, offspring: exports, decode: func() {
		d.decodeGeometry(b)
		for i, p := range d.Partitions {
			bodies[i].read(func(child *body) { d.decodePartition(child, p, b.has("size")) })
		}
		b.readOptional("boot", func(child *body) { d.Menu = decodeMenu(child, d) })
		d.Blobs = readAll(b, named, "blob", decodeBlob)
		if len(bodies) == 0 && len(d.Blobs) == 0 && b.isNull("size") {
			b.lacks("needs a partition or a size")
		}
		d.checkExports(b, exports)
	}}
}

func (d *Disk) declarePartition(b *body, number int) map[string]cty.Value {
	image, address := b.l.imageSettings(), d.Address()+"."+b.Address()
	p := &Partition{Block: b.Block, Number: number, UUID: get(b, "uuid", asUUID, image.deriveID(address))}
	p.PartUUID = partition.PartUUID(d.Table, d.UUID, p.UUID, p.Number)
	d.Partitions = append(d.Partitions, p)

	asType := parsed(func(s string) (PartitionType, error) {
		return partition.ParseType(strings.ToLower(strings.TrimSpace(s)), d.Table, image.Arch)
	})
	attributes := map[string]cty.Value{"name": cty.StringVal(p.Name)}
	if d.Table != partition.None {
		attributes["number"] = cty.NumberIntVal(int64(p.Number))
		attributes["uuid"] = cty.StringVal(p.PartUUID)
	}
	p.Type = get(b, "type", asType, d.declareVerity(b, p, attributes))
	// Not b.has: an image may refer to blocks that are still to be declared.
	hasImage := b.syntax.Body.Attributes["image"] != nil
	if b.has("format") || !hasImage && (p.Type == partition.ESP || p.Type == partition.XBOOTLDR) {
		fallback := FAT
		if b.has("format") {
			fallback = "" // only where there is an error
		}
		p.Volume = declareVolume(b, get(b, "format", asFormat, fallback), address)
		p.Volume.expose(attributes, "fs_uuid")
	}
	return attributes
}

// partitionsBefore returns those that the spec has ahead of p.
func (d *Disk) partitionsBefore(p *Partition) []*Partition {
	return d.Partitions[:slices.Index(d.Partitions, p)]
}

func (d *Disk) decodePartition(b *body, p *Partition, diskHasSize bool) {
	b.atMostOne("format", "image", "verity")
	b.onlyWith(p.Volume != nil || b.mayBeMisspelt("format") || b.failed("type"), "format", volumeArguments...)
	if p.Volume != nil {
		p.Volume.decode(b)
	}
	p.Image = b.input("image", aFile)
	p.Skip, _ = lookup(b, "skip", sizeFrom(0))
	b.onlyWith(b.has("image"), "image", "sha256", "skip")

	d.decodePlace(b, p, diskHasSize)
	p.checkVerity(b)
	d.decodeTableEntry(b, p)
	if p.Volume == nil && b.isNull("image") && b.isNull("verity") && b.isNull("size") && !b.failed("type") {
		b.lacks("has no content, so it needs a size")
	}

	mayRepeatUUID := get(b, "duplicate_uuid", asBool, false)
	for _, other := range d.partitionsBefore(p) {
		if p.Rest && other.Rest {
			b.fail("size", "partition %q takes the rest already", other.Name)
		}
		if p.UUID == other.UUID && p.Name != other.Name && !mayRepeatUUID {
			b.fail("uuid", "partition %q has the same; if that is meant, set duplicate_uuid = true", other.Name)
		}
	}
}

// decodeTableEntry reads what only the partition's entry in the table holds.
func (d *Disk) decodeTableEntry(b *body, p *Partition) {
	b.onlyWith(d.Table == partition.GPT, `table = "gpt"`, "uuid", "duplicate_uuid", "part_label", "flags", "attributes", "mbr_type")
	b.onlyWith(d.Table != partition.None, "a partition table", "number", "bootable")

	for _, name := range list(b, "flags", oneOf(slices.Sorted(maps.Keys(partition.FlagNames))...)) {
		p.Flags |= partition.FlagNames[name]
	}
	for _, bit := range list(b, "attributes", between(0, partition.LastAttribute)) {
		p.Flags |= 1 << bit
	}
	p.Bootable, _ = lookup(b, "bootable", asBool)

	p.PartLabel = get(b, "part_label", asLine, p.Name)
	if d.Table == partition.GPT && len(utf16.Encode([]rune(p.PartLabel))) > partition.MaxLabel {
		b.fail("part_label", "GPT has room for %d characters of %q; set a shorter part_label", partition.MaxLabel, p.PartLabel)
	}
	switch {
	case d.Extended != nil && partition.IsExtended(p.Type.MBR):
		b.fail("type", "the disk has an extended partition already, number %d, for its logical partitions", d.Extended.Number)
	case d.Table == partition.MBR && p.Volume != nil && partition.HoldsNoData(p.Type.MBR):
		b.fail("type", `an entry of this type holds no data, so its filesystem could not be mounted; use one such as "0x0c" or "0x83"`)
	}
	d.decodeMBRType(b, p)
}

func (d *Disk) decodeMBRType(b *body, p *Partition) {
	p.MBRType, _ = lookup(b, "mbr_type", parsed(func(s string) (byte, error) {
		return partition.ParseHybridType(strings.ToLower(strings.TrimSpace(s)), b.l.imageSettings().Arch)
	}))
	if p.MBRType == 0 {
		return
	}
	var listed []string
	for _, other := range d.partitionsBefore(p) {
		if other.MBRType != 0 {
			listed = append(listed, strconv.Quote(other.Name))
		}
	}
	if len(listed) == partition.MaxHybrid {
		b.fail("mbr_type", "a hybrid MBR has room for %d partitions, and lists %s already", partition.MaxHybrid, strings.Join(listed, ", "))
	}
}
