package specs

import (
	"maps"
	"slices"
	"strings"
	"unicode/utf16"

	"github.com/google/uuid"
	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/format/partition"
)

// Table is a kind of partition table: "gpt" or "mbr".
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

// A Blob is raw bytes ahead of a disk's partitions.
type Blob struct {
	Block
	Offset int64
	From   Input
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
	// Rest gives it all the room that the disk has left.
	Rest bool

	Volume *Volume
	Image  Input
	// Verifies is the earlier partition whose dm-verity hash tree this one holds.
	Verifies *Partition
	// RootHashMark stands for that tree's root hash in a [Cmdline].
	RootHashMark string
}

func declareDisk(b *body) declaration {
	d := &Disk{Block: b.Block, Table: get(b, "table", oneOf(partition.GPT, partition.MBR), partition.GPT)}
	derived, asID := b.l.imageSettings().deriveID(b.Address()), asUUID
	if d.Table == partition.MBR || b.failed("table") {
		asID = asShortID(derived)
	}
	d.UUID = get(b, "uuid", asID, derived)
	bodies := b.children(named, "partition")
	partitions := map[string]cty.Value{}
	for rest := bodies; len(rest) > 0; {
		block, count := rest[0].syntax, 1
		for count < len(rest) && rest[count].syntax == block {
			count++
		}
		partitions[escape(block.Labels[0])] = gather(block, rest[:count], d.declarePartition)
		rest = rest[count:]
	}
	attributes := map[string]cty.Value{
		"uuid": cty.StringVal(partition.DiskID(d.Table, d.UUID)), "file": cty.StringVal(d.File()), "partition": cty.ObjectVal(partitions),
	}
	if b.incomplete {
		attributes["partition"] = cty.DynamicVal
	}
	exports := d.declareExports(b, attributes)
	return declaration{model: d, attributes: attributes, offspring: exports, decode: func() {
		d.SectorSize = get(b, "sector_size", asSectorSize, 512)
		d.Size, _ = lookup(b, "size", sizeFrom(bytesize.MiB))
		for i, p := range d.Partitions {
			bodies[i].read(func(child *body) { d.decodePartition(child, p, b.has("size")) })
		}
		if len(bodies) == 0 && b.isNull("size") {
			b.lacks("needs a partition or a size")
		}
		b.readOptional("boot", func(child *body) { d.Menu = decodeMenu(child, d) })
		d.Blobs = readAll(b, named, "blob", func(b *body) *Blob {
			return &Blob{Block: b.Block, Offset: need(b, "offset", sizeFrom(0)), From: b.needInput("from", aFile)}
		})
		d.checkExports(b, exports)
	}}
}

func (d *Disk) declarePartition(b *body) map[string]cty.Value {
	image, address := b.l.imageSettings(), d.Address()+"."+b.Address()
	p := &Partition{Block: b.Block, Number: len(d.Partitions) + 1, UUID: get(b, "uuid", asUUID, image.deriveID(address))}
	p.PartUUID = partition.PartUUID(d.Table, d.UUID, p.UUID, p.Number)
	d.Partitions = append(d.Partitions, p)

	asType := parsed(func(s string) (PartitionType, error) {
		return partition.ParseType(strings.ToLower(strings.TrimSpace(s)), d.Table, image.Arch)
	})
	attributes := map[string]cty.Value{
		"name": cty.StringVal(p.Name), "number": cty.NumberIntVal(int64(p.Number)), "uuid": cty.StringVal(p.PartUUID),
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

func (d *Disk) decodePartition(b *body, p *Partition, diskHasSize bool) {
	b.atMostOne("format", "image", "verity")
	b.onlyWith(p.Volume != nil || b.mayBeMisspelt("format") || b.failed("type"), "format", volumeArguments...)
	b.onlyWith(d.Table == partition.GPT, `table = "gpt"`, "uuid", "part_label", "flags")
	if p.Volume != nil {
		p.Volume.decode(b)
	}
	p.Image = b.input("image", aFile)
	b.onlyWith(b.has("image"), "image", "sha256")
	for _, name := range list(b, "flags", oneOf(slices.Sorted(maps.Keys(partition.FlagNames))...)) {
		p.Flags |= partition.FlagNames[name]
	}
	p.checkVerity(b)
	p.Bootable, _ = lookup(b, "bootable", asBool)

	p.PartLabel = get(b, "part_label", asLine, p.Name)
	if d.Table == partition.GPT && len(utf16.Encode([]rune(p.PartLabel))) > partition.MaxLabel {
		b.fail("part_label", "GPT has room for %d characters of %q; set a shorter part_label", partition.MaxLabel, p.PartLabel)
	}
	if p.Rest = b.is("size", "rest"); !p.Rest {
		p.Size, _ = lookup(b, "size", asSize)
	} else if !diskHasSize {
		b.fail("size", `"rest" needs a size on the disk`)
	}
	if p.Volume == nil && b.isNull("image") && b.isNull("verity") && b.isNull("size") && !b.failed("type") {
		b.lacks("has no content, so it needs a size")
	}

	if limit := partition.Capacity(d.Table); p.Number == limit+1 {
		b.failBlock("a table of type %s holds %d partitions", d.Table, limit)
	}
	for _, other := range d.Partitions[:p.Number-1] {
		if p.Rest && other.Rest {
			b.fail("size", "partition %q takes the rest already", other.Name)
		}
		if p.UUID == other.UUID && p.Name != other.Name {
			b.fail("uuid", "partition %q has the same", other.Name)
		}
	}
}
