package grub

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/pe"
	"github.com/bootproof/bootproof/internal/tree"
)

// An Image is what grub-mkimage has put into GRUB's program.
type Image struct {
	// Prefix is GRUB's folder. It may lack the disk, as in "(,gpt2)/boot/grub", or the whole device, or be "".
	Prefix string
	// Config has commands that run first.
	Config string
	// Memdisk is nil, or a filesystem or tar archive.
	Memdisk tree.Content
	// Modules is nil if they are not known. Then GRUB is taken to have them all.
	Modules []string
	// LooksBeside is set if GRUB prefers a grub.cfg in the folder that it was started from.
	LooksBeside bool
	// RedHat is set for the GRUB of Fedora and its kin, which chooses and reads entries in its own way.
	RedHat bool
}

// Section is the section of GRUB's EFI program that holds its objects.
const Section = "mods"

// The header of that section, and of each object, in a 64-bit program.
const (
	objectsMagic       = "mimg"
	firstObjectOffset  = 8
	objectsSizeOffset  = 16
	objectsHeaderSize  = 24
	objectSizeOffset   = 4
	objectHeaderSize   = 8
	objectAlignment    = 8
	maxObjects         = 4096
	maxSearchedSection = 1 << 20
)

// The types of object.
const (
	moduleObject = iota
	memdiskObject
	configObject
	prefixObject
)

// ReadImage reads GRUB's EFI program.
func ReadImage(program *pe.File) (Image, error) {
	section := program.Section(Section)
	if section == nil || !decode.HasMagic(section, 0, objectsMagic) {
		return Image{}, errors.New("it has no list of GRUB's objects")
	}
	source := decode.NewSource(section)
	header := source.At(0, objectsHeaderSize)
	image := Image{Modules: []string{}}
	knowsModules := true
	at, end := header.U64(firstObjectOffset), header.U64(objectsSizeOffset)
	for count := 0; at < end && source.Err == nil; count++ {
		object := source.At(at, objectHeaderSize)
		size := object.U32(objectSizeOffset)
		if size < objectHeaderSize || at > section.Size()-size || count == maxObjects {
			source.Damaged("its list of objects makes no sense")
			break
		}
		content := tree.Slice(section, tree.Range{Offset: at + objectHeaderSize, Length: size - objectHeaderSize})
		switch object.U32(0) {
		case moduleObject:
			name := moduleName(content)
			knowsModules = knowsModules && name != ""
			image.Modules = append(image.Modules, name)
		case memdiskObject:
			image.Memdisk = content
		case configObject:
			image.Config = source.At(at+objectHeaderSize, min(content.Size(), maxScript)).Text(0, maxScript)
		case prefixObject:
			image.Prefix = source.At(at+objectHeaderSize, min(content.Size(), maxScript)).Text(0, maxScript)
		}
		at += (size + objectAlignment - 1) &^ (objectAlignment - 1)
	}
	if source.Err != nil {
		return Image{}, source.Err
	}

	// Only those that have the variable fw_path look beside themselves.
	image.LooksBeside = mentions(program.Section(".data"), "fw_path\x00") || mentions(program.Section(".text"), "fw_path\x00")
	image.RedHat = slices.Contains(image.Modules, "increment") || image.LooksBeside && slices.Contains(image.Modules, "blscfg")
	if !knowsModules {
		image.Modules = nil
	}
	return image, nil
}

func mentions(section tree.Content, text string) bool {
	if section == nil {
		return false
	}
	data, _ := tree.ReadHead(section, maxSearchedSection) // what cannot be read mentions nothing
	return bytes.Contains(data, []byte(text))
}

// Offsets in a 64-bit ELF file's header, and in a section's.
const (
	elfSectionsOffset     = 0x28
	elfSectionCountOffset = 0x3C
	elfNamesIndexOffset   = 0x3E
	elfHeaderSize         = 64
	elfSectionSize        = 64
	sectionStartOffset    = 0x18
	sectionLengthOffset   = 0x20
)

// moduleName returns what a module's section .modname holds, or "". It reads far less of the module than debug/elf would.
func moduleName(module tree.Content) string {
	const nameSection, longestText = ".modname", 4096
	source := decode.NewSource(module)
	header := source.At(0, elfHeaderSize)
	sections := source.At(header.U64(elfSectionsOffset), int64(header.U16(elfSectionCountOffset))*elfSectionSize)
	contentOf := func(section decode.Buf) decode.Buf {
		return source.At(section.U64(sectionStartOffset), min(section.U64(sectionLengthOffset), longestText))
	}
	names := contentOf(sections.From(header.U16(elfNamesIndexOffset) * elfSectionSize))
	for section := range slices.Chunk(sections, elfSectionSize) {
		if names.Text(int(section.U32(0)), len(nameSection)+1) == nameSection {
			return contentOf(section).Text(0, longestText)
		}
	}
	return ""
}

// home returns the first values of root and prefix. What the image's prefix lacks comes from the folder that GRUB started from.
func (image Image) home(origin string) (root, prefix string) {
	originDevice, originPath, _ := splitDevice(origin)
	device, path, hasDevice := splitDevice(image.Prefix)
	switch {
	case !hasDevice:
		device = originDevice
	case device == "" || device[0] == ',':
		disk, _, _ := strings.Cut(originDevice, ",")
		device = disk + device
	}
	return device, "(" + device + ")" + cmp.Or(path, originPath)
}
