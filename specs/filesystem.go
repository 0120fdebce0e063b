package specs

import (
	"fmt"
	"strings"

	"github.com/google/uuid"
	"github.com/zclconf/go-cty/cty"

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
)

var asFormat = oneOf(FAT, FAT12, FAT16, FAT32, Ext4, SquashFS, EROFS, Swap)

// IsFAT reports whether f is any kind of FAT.
func (f FilesystemFormat) IsFAT() bool { return strings.HasPrefix(string(f), string(FAT)) }

// IsReadOnly reports whether f is a format whose size follows from its content alone.
func (f FilesystemFormat) IsReadOnly() bool { return f == SquashFS || f == EROFS }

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
	// Compression is that of a SquashFS.
	Compression Compression
}

// ID returns what UUID= in fstab calls the filesystem. A SquashFS has none.
func (v *Volume) ID() string {
	if v.Format == SquashFS {
		return ""
	}
	if v.Format.IsFAT() {
		return fmt.Sprintf("%X-%X", v.UUID[:2], v.UUID[2:4])
	}
	return v.UUID.String()
}

// volumeArguments are those that only a block with a format can use.
var volumeArguments = []string{"tree", "label", "fs_uuid", "free", "compression"}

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
	if b.value("compression"); v.Format == "" {
		return // that has an error
	}
	b.onlyWith(v.Format != SquashFS, "a format other than squashfs", "label", "fs_uuid")
	b.onlyWith(v.Format != Swap, "a format that holds files", "tree")
	b.onlyWith(v.Format != Swap && !v.Format.IsReadOnly(), "a format that can be written to", "free")
	if v.Format == SquashFS {
		v.Compression = get(b, "compression", oneOf(compression.Zstd, compression.Gzip, compression.XZ, compression.LZ4), compression.Zstd)
	} else {
		b.onlyWith(b.is("compression", string(compression.None)), `format = "squashfs"`, "compression")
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
