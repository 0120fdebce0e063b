package workload

import (
	"cmp"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/bootproof/bootproof/internal/guest/early"
	"github.com/bootproof/bootproof/internal/rules/envelope"
)

// ninePTags has the shares that come by 9p. The others come by virtio-fs.
var ninePTags = map[string]bool{}

// findShares loads the drivers of those kinds of share that the machine has.
func findShares() error {
	const devices, ninePID, virtioFSID = "/sys/bus/virtio/devices/", "0x0009\n", "0x001a\n"
	entries, _ := os.ReadDir(devices)
	for _, e := range entries {
		var err error
		switch id, _ := os.ReadFile(devices + e.Name() + "/device"); string(id) {
		case virtioFSID:
			err = need(VirtioFS)
		case ninePID:
			if len(ninePTags) == 0 {
				err = need(NineP, NinePLink)
			}
			tag, _ := os.ReadFile(devices + e.Name() + "/mount_tag")
			ninePTags[strings.TrimRight(string(tag), "\x00\n")] = true
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func mountShare(tag, dir string, readOnly bool) error {
	fstype, options, flags := "virtiofs", "", uintptr(0)
	if readOnly {
		flags = syscall.MS_RDONLY
	}
	if ninePTags[tag] {
		// Only the root is taken not to change under the guest.
		fstype, options = "9p", "trans=virtio,version=9p2000.L,msize=512000,access=any,cache=mmap"
		if tag == envelope.RootTag {
			options += ",cache=loose"
		}
	}
	return early.Wrap("mount the share "+tag, early.Mount(tag, dir, fstype, flags, options))
}

// furnishDev adds what programs expect of a /dev. A kernel may do without either filesystem.
func furnishDev() {
	_ = early.Mount("devpts", "/dev/pts", "devpts", syscall.MS_NOSUID|syscall.MS_NOEXEC, "mode=620,gid=5,ptmxmode=666")
	_ = early.Mount("shm", "/dev/shm", "tmpfs", syscall.MS_NOSUID|syscall.MS_NODEV, "")
	for name, target := range map[string]string{"fd": "", "stdin": "/0", "stdout": "/1", "stderr": "/2"} {
		_ = os.Symlink("/proc/self/fd"+target, "/dev/"+name)
	}
}

// enterRoot lays an overlay even over a read-only root, so that it can have the folders to mount things on.
func enterRoot(p *envelope.Params) error {
	if err := mountOverlay(p); err != nil {
		return err
	}
	for _, m := range early.KernelMounts {
		_ = os.Mkdir(early.NewRoot+m.Dir, 0o755) // most roots have it
	}
	if err := early.Mount(controlDir, early.NewRoot+"/mnt"+controlDir, "", syscall.MS_MOVE, ""); err != nil {
		return early.Wrap("mount /mnt"+controlDir, err)
	}
	enter := early.Chroot
	if p.SwitchRoot {
		enter = early.SwitchRoot
	}
	if err := enter(); err != nil {
		return early.Wrap("enter the root", err)
	}
	// From here on, links in the root lead where they are meant to.
	if os.Mkdir("/tmp", 0o755) == nil {
		_ = syscall.Chmod("/tmp", 0o1777)
	}
	var err error
	for _, tag := range p.Shares {
		err = cmp.Or(err, mountShare(tag, "/mnt/"+tag, slices.Contains(p.ReadOnlyShares, tag)))
	}
	if p.Net {
		err = cmp.Or(err, early.Wrap("name the DNS server", setResolver()))
	}
	if err != nil || !p.Root.ReadOnly {
		return err
	}
	return early.Wrap("make the root read-only", cmp.Or(
		early.Mount("tmp", "/tmp", "tmpfs", 0, ""), syscall.Mount("", "/", "", syscall.MS_REMOUNT|syscall.MS_RDONLY, "")))
}

func mountOverlay(p *envelope.Params) (err error) {
	const lower = "/lower"
	if fstype := p.Root.Filesystem; fstype == "" {
		err = mountShare(envelope.RootTag, lower, true)
	} else {
		err = early.Wrap("mount the root image as "+fstype, early.Mount("/dev/"+envelope.Disk(0), lower, fstype, syscall.MS_RDONLY, ""))
	}
	if err == nil && p.Scratch != "" {
		err = mountChanges("/dev/"+p.Scratch, "ext4", "nobarrier")
	}
	if err != nil {
		return err
	}
	return early.Wrap("lay an overlay over the root",
		early.Mount("overlay", early.NewRoot, "overlay", 0, "lowerdir="+lower+",upperdir="+changes+"/upper,workdir="+changes+"/work"))
}

const changes = "/changes"

func mountChanges(source, fstype, options string) error {
	return early.Wrap("mount "+source,
		cmp.Or(early.Mount(source, changes, fstype, 0, options), os.Mkdir(changes+"/upper", 0o755), os.Mkdir(changes+"/work", 0o755)))
}
