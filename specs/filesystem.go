package specs

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"

	"github.com/google/uuid"
	"github.com/zclconf/go-cty/cty"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/compression"
)

// FilesystemFormat is a kind of filesystem.
type FilesystemFormat string

// The formats. FAT is the widest of the three that the size allows.
const (
	FAT      FilesystemFormat = "fat"
	FAT12    FilesystemFormat = "fat12"
	FAT16    FilesystemFormat = "fat16"
	FAT32    FilesystemFormat = "fat32"
	Ext4     FilesystemFormat = "ext4"
	SquashFS FilesystemFormat = "squashfs"
	EROFS    FilesystemFormat = "erofs"
	Swap     FilesystemFormat = "swap"
	ISO9660  FilesystemFormat = "iso9660"
	Tar      FilesystemFormat = "tar"
	CPIO     FilesystemFormat = "cpio"
)

// formatTraits say which arguments a format takes.
type formatTraits struct {
	format                      FilesystemFormat
	hasLabel, hasUUID, readOnly bool
	// compressions start with the default.
	compressions []Compression
}

var filesystemFormats = []formatTraits{
	{format: FAT, hasLabel: true, hasUUID: true},
	{format: FAT12, hasLabel: true, hasUUID: true},
	{format: FAT16, hasLabel: true, hasUUID: true},
	{format: FAT32, hasLabel: true, hasUUID: true},
	{format: Ext4, hasLabel: true, hasUUID: true},
	{format: SquashFS, readOnly: true, compressions: []Compression{compression.Zstd, compression.Gzip, compression.XZ, compression.LZ4}},
	{format: EROFS, hasLabel: true, hasUUID: true, readOnly: true, compressions: []Compression{compression.None, compression.LZ4}},
	{format: Swap, hasLabel: true, hasUUID: true},
	{format: ISO9660, hasLabel: true, readOnly: true},
	{format: Tar, readOnly: true},
	{format: CPIO, readOnly: true},
}

func asFormat(v cty.Value) (FilesystemFormat, error) {
	var all []FilesystemFormat
	for _, traits := range filesystemFormats {
		all = append(all, traits.format)
	}
	return oneOf(all...)(v)
}

func (f FilesystemFormat) traits() formatTraits {
	for _, traits := range filesystemFormats {
		if traits.format == f {
			return traits
		}
	}
	// A format that is not known has an error already, so what refers to its UUID should get no other.
	return formatTraits{hasUUID: true}
}

// IsFAT reports whether f is any kind of FAT.
func (f FilesystemFormat) IsFAT() bool { return strings.HasPrefix(string(f), string(FAT)) }

// IsReadOnly reports whether f is a format whose size follows from its content alone.
func (f FilesystemFormat) IsReadOnly() bool { return f.traits().readOnly }

// A Volume is a filesystem, in a file of its own or in a partition.
type Volume struct {
	Format FilesystemFormat
	// Tree is nil if the filesystem is empty.
	Tree  *Tree
	Label string
	// UUID's first four bytes are also FAT's serial number.
	UUID uuid.UUID
	// Free is the room to leave when there is no size. Zero means the format's default.
	Free int64
	// Compression is that of a SquashFS or an EROFS. It is empty if there is none.
	Compression Compression
	// Inodes is the least number of an Ext4's inodes. Zero means that it follows from the size and the tree.
	Inodes int64
	// Reserved is the part of an Ext4 that only root may fill.
	Reserved Reserve
}

// A Reserve is a part of a filesystem. At most one field is set.
type Reserve struct {
	Percent float64
	Size    int64
}

// asReserve converts a percentage, which may lack its sign as in mke2fs -m, or a size with a unit.
var asReserve = parsed(func(s string) (Reserve, error) {
	const mostPercent = 50
	percent, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(s, "%")), 64)
	if err == nil && percent >= 0 && percent <= mostPercent {
		return Reserve{Percent: percent}, nil
	}
	if size, err := bytesize.Parse(s); err == nil && strings.ContainsFunc(s, unicode.IsLetter) {
		return Reserve{Size: size}, nil
	}
	return Reserve{}, fmt.Errorf(`want a percentage from "0%%" to "%d%%", or a size such as "64MiB"`, mostPercent)
})

// ID returns what UUID= in fstab calls the filesystem. It is empty for a format that stores none.
func (v *Volume) ID() string {
	if !v.Format.traits().hasUUID {
		return ""
	}
	if v.Format.IsFAT() {
		return fmt.Sprintf("%X-%X", v.UUID[:2], v.UUID[2:4])
	}
	return v.UUID.String()
}

// volumeArguments are those that only a block with a format can use.
var volumeArguments = []string{"tree", "label", "fs_uuid", "free", "compression", "inodes", "reserved"}

func declareVolume(b *body, format FilesystemFormat, address string) *Volume {
	derived := b.l.imageSettings().deriveID(address + "/filesystem")
	asID := asUUID
	if format.IsFAT() || format == "" {
		asID = asShortID(derived)
	}
	return &Volume{Format: format, UUID: get(b, "fs_uuid", asID, derived)}
}

func (v *Volume) decode(b *body) {
	b.atMostOne("size", "free")
	v.Tree, _ = lookup(b, "tree", refTo[*Tree](b, "tree"))
	v.Label, _ = lookup(b, "label", asLine)
	v.Free, _ = lookup(b, "free", asSize)
	v.Inodes = int64(get(b, "inodes", between(1, math.MaxUint32), 0))
	v.Reserved, _ = lookup(b, "reserved", asReserve)
	if v.Format == "" {
		b.value("compression") // the format has an error, so this cannot be judged
		return
	}
	traits := v.Format.traits()
	b.onlyWith(traits.hasLabel, "a format other than "+string(v.Format), "label")
	b.onlyWith(traits.hasUUID, "a format other than "+string(v.Format), "fs_uuid")
	b.onlyWith(v.Format != Swap, "a format that holds files", "tree")
	b.onlyWith(v.Format != Swap && !traits.readOnly, "a format that can be written to", "free")
	b.onlyWith(v.Format == Ext4, `format = "ext4"`, "inodes", "reserved")
	if traits.compressions == nil {
		b.onlyWith(b.is("compression", string(compression.None)), `format = "squashfs" or "erofs"`, "compression")
	} else if method := get(b, "compression", oneOf(traits.compressions...), traits.compressions[0]); method != compression.None {
		v.Compression = method
	}
	if v.Format == Swap && b.isNull("size") {
		b.lacks("is swap, so it needs a size")
	}
}

// expose lets expressions read the filesystem's UUID, if it has one.
func (v *Volume) expose(attributes map[string]cty.Value, names ...string) {
	for _, name := range names {
		if v.ID() != "" {
			attributes[name] = cty.StringVal(v.ID())
		}
	}
}

// A Filesystem is a filesystem in a file of its own.
type Filesystem struct {
	Block
	Volume
	// Size is zero if it follows the content.
	Size int64
}

// File implements [Artifact].
func (f *Filesystem) File() string { return f.Name + "." + string(f.Format) }

func declareFilesystem(b *body) declaration {
	f := &Filesystem{Block: b.Block, Volume: *declareVolume(b, need(b, "format", asFormat), b.Address())}
	attributes := map[string]cty.Value{"file": cty.StringVal(f.File())}
	f.expose(attributes, "uuid", "fs_uuid")
	return declaration{
		model:      f,
		attributes: attributes,
		decode: func() {
			f.decode(b)
			f.Size, _ = lookup(b, "size", asSize)
		},
	}
}
