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
	for _, tag := range p.Shares {
		if err := mountShare(tag, "/mnt/"+tag, slices.Contains(p.ReadOnlyShares, tag)); err != nil {
			return err
		}
	}
	_ = listHost() // a root in which that fails can still run commands
	if p.Net {
		if err := replaceFile("/etc/resolv.conf", "nameserver "+early.NameServer+"\n"); err != nil {
			return early.Wrap("name the DNS server", err)
		}
	}
	if p.Root.ReadOnly {
		return early.Wrap("make the root read-only", sealRoot())
	}
	return nil
}

// sealRoot leaves only an empty /tmp writable.
func sealRoot() error {
	if err := early.Mount("tmp", "/tmp", "tmpfs", 0, ""); err != nil {
		return err
	}
	return syscall.Mount("", "/", "", syscall.MS_REMOUNT|syscall.MS_RDONLY, "")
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
	layers := "lowerdir=" + lower + ",upperdir=" + changes + "/upper,workdir=" + changes + "/work"
	// A folder that moves keeps its old path in an xattr, which by default has at most 256 bytes.
	_ = os.WriteFile("/sys/module/overlay/parameters/redirect_max", []byte("4096"), 0)
	err = early.Mount("overlay", early.NewRoot, "overlay", 0, layers+overlayFeatures(p.Root))
	if err != nil {
		// An old kernel does not know them.
		err = early.Mount("overlay", early.NewRoot, "overlay", 0, layers)
	}
	return early.Wrap("lay an overlay over the root", err)
}

// overlayFeatures returns the options that make an overlay act as a normal filesystem. With redirect_dir, the root's
// folders can be renamed. With xino, all files are on one device, and keep their inode numbers when they are changed.
// With index, hard links stay one file when they are changed; that needs file handles, which a share lacks.
func overlayFeatures(root envelope.Root) string {
	features := ",redirect_dir=on,xino=on"
	if root.Filesystem != "" {
		features += ",index=on"
	}
	return features
}

const changes = "/changes"

func mountChanges(source, fstype, options string) error {
	return early.Wrap("mount "+source,
		cmp.Or(early.Mount(source, changes, fstype, 0, options), os.Mkdir(changes+"/upper", 0o755), os.Mkdir(changes+"/work", 0o755)))
}
