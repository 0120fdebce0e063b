// Package grub works out what GRUB would boot, by running its scripts against a model of the machine.
//
// Where a script depends on something that cannot be known, such as a filesystem that cannot be read or the
// machine's clock, the run goes on with a guess. All that follows from the guess carries a doubt, which is
// a clause that says what is not known. The empty doubt means certainty.
package grub

import (
	"github.com/bootproof/bootproof/internal/tree"
)

// A Machine is all that GRUB starts with.
type Machine struct {
	Image Image
	// CPU and Platform are GRUB's own names, such as "x86_64" and "efi".
	CPU, Platform string
	// Devices are in the order in which GRUB searches them. A memdisk is one of them.
	Devices []*Device
	// Origin is the folder that GRUB was started from, such as "(hd0,gpt1)/EFI/BOOT".
	Origin string
}

// A Device is a disk or a partition.
type Device struct {
	// Name is such as "hd0,gpt2", "cd0" or "memdisk".
	Name string
	// Format is the filesystem as blkid names it, but "fat" for any FAT. It is "" if there is none.
	Format                string
	UUID, Label, PartUUID string
	// Hidden, unless it is "", says why the device may have, or hold, a filesystem whose UUID and label are not known.
	Hidden string
	// Refusal, unless it is "", says why GRUB's driver does not mount the filesystem.
	Refusal string
	// Open reads the filesystem. It is not called if there is none.
	Open func() (Volume, error)
}

// A Volume is a filesystem that has been read.
type Volume struct {
	// Find returns what a path leads to, or nil.
	Find func(path string) *tree.Node
	// Doubt says why a file that is missing may be there after all.
	Doubt string
}

// A File is one that a script names.
type File struct {
	// Name is as the script has it, and Path is that without a device.
	Name, Path string
	// DeviceName is set even if there is no such device. Then Device is nil.
	DeviceName string
	Device     *Device
	// Node is nil if the file is missing, or if Unread says why it could not be looked for.
	Node   *tree.Node
	Unread string
	// Doubt is set if the script may mean another file, or if a missing one may be there.
	Doubt string
}

func (f File) String() string { return "(" + f.DeviceName + ")" + f.Path }

// Loader is the kind of command with which an entry loads its program.
type Loader string

// The loaders.
const (
	Linux       Loader = "linux"
	Chainloader Loader = "chainloader"
	// OtherLoader is such as multiboot or linux16.
	OtherLoader Loader = "other"
)

// A Boot is what GRUB has been told to load.
type Boot struct {
	// Loader is "" if that is nothing.
	Loader  Loader
	Program File
	// Options are the program's arguments, quoted as GRUB hands them on.
	Options    string
	Initrds    []File
	Devicetree *File
	Doubt      string
}

// An Entry is an entry of a menu, and what comes of choosing it.
type Entry struct {
	// ID is the title, unless the script gives another.
	ID, Title string
	Place     Place
	// Snippet is the Boot Loader Specification's file that blscfg made the entry of, or nil.
	Snippet *File
	Boot    Boot
	// Menu is nil unless the entry leads to one.
	Menu *Menu
	// NeedsPassword is set if GRUB surely asks for a user's name and password before it runs the entry.
	NeedsPassword bool
	// Leaves is set if the entry exits, halts, restarts or enters the firmware's setup.
	Leaves   bool
	Problems []Problem
	Doubt    string
}

// A Menu is the main menu, or one that an entry leads to.
type Menu struct {
	Entries []*Entry
	// Default is one of Entries, and Reason says why that one.
	Default *Entry
	Reason  string
	// Unmatched is the value of the variable default, if that names no entry.
	Unmatched string
	// Fallbacks are tried in turn if the default loads nothing.
	Fallbacks []*Entry
	// Waits is set if the menu has no timeout.
	Waits bool
	// Doubt is set if there may be other entries, and DefaultDoubt if the default may be another.
	Doubt, DefaultDoubt string
}

// ProblemKind says what went wrong in a script.
type ProblemKind int

// The kinds of problem.
const (
	// NoMatch is a search that finds nothing, and whose result the script does not test.
	NoMatch ProblemKind = iota
	// NoMatchExpected is one that the script tests, or that the program's own script makes in case there is a CD.
	NoMatchExpected
	MissingScript
	BadSyntax
	MissingModule
	// NoKernelopts is an entry that needs the variable kernelopts, which is not set.
	NoKernelopts
	// OutOfOrder is an initrd command before any kernel is loaded.
	OutOfOrder
	// CannotUnpack is a compressed kernel for whose method no module is loaded.
	CannotUnpack
	// CannotMount is a filesystem that GRUB's driver refuses.
	CannotMount
)

// A Problem is an error that GRUB would meet.
type Problem struct {
	Kind    ProblemKind
	Message string
	Doubt   string
}

// MemdiskName is the name of the device inside GRUB's program.
const MemdiskName = "memdisk"

// Run starts GRUB, and then tries each entry of its menus. It returns the start as an entry with no title:
// that has the main menu, or what the script boots without one, or neither if GRUB stops at its prompt.
func Run(m Machine) *Entry {
	s := newShell(m)
	s.start()
	return s.outcome(&Entry{}, s.end == menuShown, 0)
}
