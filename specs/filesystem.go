package specs

import (
	"fmt"
	"strings"

	"github.com/google/uuid"
	"github.com/zclconf/go-cty/cty"
)

// FilesystemFormat is a kind of filesystem.
type FilesystemFormat string

// The formats. FAT is the widest of the three that the size allows.
const (
	FAT   FilesystemFormat = "fat"
	FAT12 FilesystemFormat = "fat12"
	FAT16 FilesystemFormat = "fat16"
	FAT32 FilesystemFormat = "fat32"
	Ext4  FilesystemFormat = "ext4"
)

var asFormat = oneOf(FAT, FAT12, FAT16, FAT32, Ext4)

// IsFAT reports whether f is any kind of FAT.
func (f FilesystemFormat) IsFAT() bool { return strings.HasPrefix(string(f), string(FAT)) }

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
}

// ID returns what UUID= in fstab calls the filesystem.
func (v *Volume) ID() string {
	if v.Format.IsFAT() {
		return fmt.Sprintf("%X-%X", v.UUID[:2], v.UUID[2:4])
	}
	return v.UUID.String()
}

// volumeArguments are those that only a block with a format can use.
var volumeArguments = []string{"tree", "label", "fs_uuid", "free"}

func declareVolume(b *body, format FilesystemFormat, address string) *Volume {
	derived := b.l.imageSettings().deriveID(address + "/filesystem")
	return &Volume{Format: format, UUID: get(b, "fs_uuid", asUUID, derived)}
}

func (v *Volume) decode(b *body) {
	b.atMostOne("size", "free")
	v.Tree, _ = lookup(b, "tree", refTo[*Tree](b, "tree"))
	v.Label, _ = lookup(b, "label", asLine)
	v.Free, _ = lookup(b, "free", asSize)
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
	id := cty.StringVal(f.ID())
	return declaration{
		model:      f,
		attributes: map[string]cty.Value{"uuid": id, "fs_uuid": id, "file": cty.StringVal(f.File())},
		decode: func() {
			f.decode(b)
			f.Size, _ = lookup(b, "size", asSize)
		},
	}
}
