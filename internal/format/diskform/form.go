// Package diskform opens a disk image in any of the forms that disks ship in, with the files that it names.
//
// An image may be anyone's, and a raw one may hold anything that a guest wrote. So this package also decides which files one may name.
package diskform

import (
	"path/filepath"
	"strings"

	"github.com/bootproof/bootproof/internal/format/qcow2"
	"github.com/bootproof/bootproof/internal/format/vdi"
	"github.com/bootproof/bootproof/internal/format/vhd"
	"github.com/bootproof/bootproof/internal/format/vhdx"
	"github.com/bootproof/bootproof/internal/format/vmdk"
	"github.com/bootproof/bootproof/internal/tree"
)

// Form is how a file holds a disk.
type Form string

// The forms.
const (
	Raw   Form = "raw"
	Qcow2 Form = "qcow2"
	VMDK  Form = "vmdk"
	VHD   Form = "vhd"
	VHDX  Form = "vhdx"
	VDI   Form = "vdi"
)

// A Disk is what a guest sees of an image.
type Disk struct {
	tree.Content
	// SectorSize is 0 unless the form says what it is.
	SectorSize int64
}

// A source is a file of some form, and what else its disk is made of.
type source struct {
	file tree.Content
	// backing is nil unless the file has one.
	backing    tree.Content
	openExtent func(name string) (tree.Content, error)
}

type format struct {
	Form
	// driver is QEMU's name, which a qcow2 image gives for its backing file.
	driver string
	is     func(tree.Content) bool
	read   func(source) (Disk, error)
}

// formats is in the order in which they are tried. VHD is first, as a fixed one starts with whatever its disk does.
var formats = []format{
	{VHD, "vpc", vhd.Is, func(s source) (Disk, error) { return diskOf(vhd.Read(s.file)) }},
	{Qcow2, "qcow2", qcow2.Is, func(s source) (Disk, error) { return diskOf(qcow2.Read(s.file, s.backing)) }},
	{VMDK, "vmdk", vmdk.Is, func(s source) (Disk, error) { return diskOf(vmdk.Read(s.file, s.openExtent)) }},
	{VHDX, "vhdx", vhdx.Is, readVHDX},
	{VDI, "vdi", vdi.Is, func(s source) (Disk, error) { return diskOf(vdi.Read(s.file)) }},
	rawFormat,
}

var rawFormat = format{Raw, "raw", func(tree.Content) bool { return true }, func(s source) (Disk, error) { return diskOf(s.file, nil) }}

func diskOf(c tree.Content, err error) (Disk, error) { return Disk{Content: c}, err }

func readVHDX(s source) (Disk, error) {
	content, sectorSize, err := vhdx.Read(s.file)
	return Disk{Content: content, SectorSize: sectorSize}, err
}

// detect goes by the content, as names lie.
func detect(c tree.Content) format {
	for _, f := range formats {
		if f.is(c) {
			return f
		}
	}
	return rawFormat
}

func formatOfDriver(driver string) (format, bool) {
	for _, f := range formats {
		if f.driver == driver {
			return f, true
		}
	}
	return format{}, false
}

// NamesFiles reports whether a file with some content is an image whose backing file or extents [Open] would look for.
func NamesFiles(path string, c tree.Content) bool {
	return vmdk.IsDescriptor(c) || qcow2.BackingFile(c) != "" && isSurelyQcow2(path, c)
}

// isSurelyQcow2 tells a qcow2 image from a raw disk to whose start a guest has written one.
func isSurelyQcow2(path string, c tree.Content) bool {
	return strings.Contains(strings.ToLower(filepath.Base(path)), ".qcow") || qcow2.FillsFile(c)
}
