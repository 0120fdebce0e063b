package inspect

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/compression"
	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/format/initrd"
	"github.com/bootproof/bootproof/internal/format/superblock"
	"github.com/bootproof/bootproof/internal/rules/executable"
	"github.com/bootproof/bootproof/internal/tree"
)

// An initrdFile is one of the files that make an initramfs.
type initrdFile struct {
	name string
	// place is the same for all entries that have the same file.
	place string
	// content is nil if the file is missing or was not read.
	content tree.Content
}

// An initramfs is what the kernel has unpacked. It is empty for a kernel that was given none.
type initramfs struct {
	Files
	// unread, unless it is "", says why the files are not known.
	unread string
	// fault is what stops the kernel from unpacking it.
	fault error
}

// isDefault reports whether the findings are about the entry that starts by itself.
func (r reporter) isDefault() bool { return r.entry == r.Default }

// isWorthUnpacking reports whether the entry's large files are to be unpacked.
func (r reporter) isWorthUnpacking() bool {
	return r.opts.AllEntries || r.isDefault() && !r.opts.MenuOnly
}

// readInitramfs unpacks an entry's initramfs, unless it is large and the options or the entry do not call for that.
func (r reporter) readInitramfs(files []initrdFile) *initramfs {
	const small = 4 << 20
	var names, places []string
	var size int64
	for _, f := range files {
		if f.content == nil {
			return &initramfs{unread: "its initramfs was not read"}
		}
		head, _ := tree.ReadHead(f.content, initrd.HeadSize) // a read that fails shows below
		if err := initrd.CheckHead(head); err != nil {
			r.find(Error, "bad-initramfs", "%s: %v", f.name, err)
			return &initramfs{unread: "its initramfs was not read"}
		}
		if f.content.Size() == 0 {
			r.find(Warning, "bad-initramfs", "%s is empty", f.name)
		}
		names, places = append(names, f.name), append(places, f.place)
		size += f.content.Size()
	}

	key := strings.Join(places, "\x00")
	if r.initramfs[key] == nil && size > small && !r.isWorthUnpacking() {
		r.skip("initramfs", "the inside of %s, which is large; --all unpacks it", strings.Join(names, " and "))
		return &initramfs{unread: "its initramfs was not unpacked"}
	}
	if r.initramfs[key] == nil {
		r.initramfs[key] = r.unpack(files)
	}
	unpacked := r.initramfs[key]
	if unpacked.fault != nil {
		r.find(Error, "bad-initramfs", "%v", unpacked.fault)
	}
	return unpacked
}

func (in *inspector) unpack(files []initrdFile) *initramfs {
	all := tree.New()
	for i, f := range files {
		if f.content.Size() == 0 {
			continue
		}
		v, err := initrd.Read(f.content)
		isRamdisk := i == 0 && err != nil && holdsFilesystem(f.content)
		switch {
		case isRamdisk:
			err = errors.New("it is the image of a filesystem")
		case err != nil && !errors.Is(err, decode.ErrUnsupported):
			fault := fmt.Errorf("the kernel cannot unpack all of %s: %w", f.name, err)
			return &initramfs{unread: "its initramfs was not read", fault: fault}
		case err == nil:
			err = all.Graft("/", v.Tree)
		}
		if err != nil {
			in.skip("initramfs", "the inside of %s: %v", f.name, err)
			return &initramfs{unread: "its initramfs was not read"}
		}
	}
	return &initramfs{Files: Files{Tree: all}}
}

// holdsFilesystem reports whether an initrd is of the old kind, which the kernel mounts as a disk in memory.
func holdsFilesystem(c tree.Content) bool {
	plain, err := compression.Inflate(c)
	return err == nil && superblock.Format(plain) != ""
}

// A boot is a kernel that has unpacked its initramfs.
type boot struct {
	reporter
	params    parameters
	initramfs *initramfs
}

// firstInit returns the path of the program that the kernel starts in the initramfs.
func (b boot) firstInit() string { return cmp.Or(b.params["rdinit"], "/init") }

// kernelMounts reports whether the kernel surely mounts the root by itself.
func (b boot) kernelMounts() bool {
	if b.initramfs.unread != "" {
		return false
	}
	_, err := b.initramfs.Lookup(b.firstInit())
	return err != nil
}

func (b boot) checkFirstInit() {
	if b.initramfs.unread != "" || b.kernelMounts() {
		return
	}
	err := executable.Check(b.initramfs.Tree, b.firstInit(), b.Arch)
	if _, isFault := errors.AsType[*executable.Fault](err); isFault {
		b.find(Error, "bad-init", "in its initramfs, %v", err)
	} else if err != nil {
		b.skip("initramfs", "%v", err)
	}
}

// generatorMarks are files by which to tell an initramfs that mounts root= and starts the init on it.
var generatorMarks = []string{
	"/conf/initramfs.conf",   // initramfs-tools
	"/usr/lib/dracut-lib.sh", // dracut
	"/lib/dracut-lib.sh",     // the same, where /usr is not merged
	"/init_functions",        // mkinitcpio
	"/sbin/nlplug-findfs",    // Alpine's mkinitfs
	"/etc/booster.init.yaml", // booster
	"/init.d/99-finish",      // Yocto's initramfs-framework
	"/etc/initrd-release",    // systemd
}

// builtinInitMark is in the names of the functions of bootproof's own init.
const builtinInitMark = "internal/guest/pid1."

// unusual returns why the boot may do something else than mount root= and start the init on it, or "".
func (b boot) unusual() string {
	if b.initramfs.unread != "" || b.kernelMounts() {
		return b.initramfs.unread
	}
	isFromGenerator := slices.ContainsFunc(generatorMarks, func(name string) bool { return b.initramfs.Find(name) != nil })
	if isFromGenerator && !b.params.has("rdinit") {
		return ""
	}
	if program := b.initramfs.File(b.firstInit()); program != nil && mentions(program, []byte(builtinInitMark)) {
		return ""
	}
	return "its initramfs has an init of its own"
}

// runsSystemd reports whether the initramfs may be one in which systemd finds the root.
func (b boot) runsSystemd() bool {
	return b.initramfs.unread != "" || b.initramfs.Find(systemdPath) != nil
}
