package inspect

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/bootproof/bootproof/internal/format/partition"
)

// A deviceName is how a command line or fstab names a partition by an id.
type deviceName struct {
	// kind is PARTUUID, PARTLABEL, UUID or LABEL.
	kind, id string
	// offset is added to the number of the partition that has the id.
	offset int
}

var hexEscape = regexp.MustCompile(`\\+x[[:xdigit:]]{2}`)

// parseDeviceName reads such as "UUID=..." or "/dev/disk/by-label/...", and reports whether text is of that kind.
func parseDeviceName(text string) (deviceName, bool) {
	var d deviceName
	if link, isLink := strings.CutPrefix(text, "/dev/disk/by-"); isLink {
		d.kind, d.id, _ = strings.Cut(link, "/")
		d.kind = strings.ToUpper(d.kind)
	} else {
		d.kind, d.id, _ = strings.Cut(text, "=")
	}
	d.id = hexEscape.ReplaceAllStringFunc(d.id, func(escape string) string {
		code, _ := strconv.ParseUint(escape[len(escape)-2:], 16, 8) // the pattern has checked it
		return string([]byte{byte(code)})
	})
	if id, offset, hasOffset := strings.Cut(d.id, "/PARTNROFF="); hasOffset {
		d.id = id
		d.offset, _ = strconv.Atoi(offset) // a bad one leaves the partition that has the id
	}
	return d, slices.Contains([]string{"PARTUUID", "PARTLABEL", "UUID", "LABEL"}, d.kind)
}

func (d deviceName) isOfFilesystem() bool { return !strings.HasPrefix(d.kind, "PART") }

// idOf returns a part's id of the same kind, or "".
func (d deviceName) idOf(p *Part) string {
	switch d.kind {
	case "PARTUUID":
		return p.UUID
	case "PARTLABEL":
		return p.Label
	case "UUID":
		return p.Filesystem.UUID
	}
	return p.Filesystem.Label
}

// partNamed returns the part that has a name, or nil.
func (in *inspector) partNamed(d deviceName) *Part {
	i := slices.IndexFunc(in.disk.Parts, func(p *Part) bool {
		id := d.idOf(p)
		return id != "" && (id == d.id || strings.HasSuffix(d.kind, "UUID") && strings.EqualFold(id, d.id))
	})
	if i >= 0 && d.offset != 0 {
		number := in.disk.Parts[i].Number + d.offset
		i = slices.IndexFunc(in.disk.Parts, func(p *Part) bool { return p.Number == number })
	}
	if i < 0 {
		return nil
	}
	return in.disk.Parts[i]
}

// loopPartition matches the root that grub-mkconfig writes in a chroot, where it finds no UUID.
var loopPartition = regexp.MustCompile(`^/dev/(mapper/)?loop\d+p\d+$`)

// findRoot returns the partition that becomes the root, or nil if there is none or it is not known. It says why not.
func (b boot) findRoot() *Part {
	root := cmp.Or(b.params["systemd.verity_root_data"], b.params["root"])
	if root == "" || root == "gpt-auto" || root == "gpt-auto-force" {
		return b.discoverRoot()
	}
	name, isID := parseDeviceName(root)
	if loopPartition.MatchString(root) {
		b.find(Warning, "no-root", "root=%s is a loop device, probably of the host that made the image; use a UUID", root)
	}
	if !isID {
		b.skip("root", "the root %s, as only a UUID or a label tells which partition is meant", root)
		return nil
	}
	if p := b.partNamed(name); p != nil {
		if b.needsInitramfs() {
			b.find(Warning, "root-needs-initramfs", "the kernel cannot find root=%s without an initramfs; use PARTUUID=%s", root, p.UUID)
		}
		return p
	}

	known := []string{}
	for _, p := range b.disk.Parts {
		why := hides(p)
		if p.Content == nil {
			why = p.String() + " is cut short"
		}
		if why != "" && name.isOfFilesystem() {
			b.skip("root", "the root %s, as %s", root, why)
			return nil
		}
		if id := name.idOf(p); id != "" {
			known = append(known, id)
		}
	}
	r := b.reporter
	if b.mayRepartition() {
		r = r.doubting("systemd-repart in its initramfs may make that partition")
	}
	r.find(Error, "no-root", "root=%s matches no partition of %s, which has %q", root, b.opts.Name, known)
	return nil
}

// mayRepartition reports whether the root may be made on the first boot, as it is for an image that has only a /usr.
func (b boot) mayRepartition() bool {
	hasUsr := b.params.has("mount.usr") || b.params.has("usrhash") || len(b.discoverable("usr")) > 0
	return hasUsr && b.runsSystemd()
}

// discoverable returns the partitions that the Discoverable Partitions Specification gives a role, such as "root".
func (in *inspector) discoverable(role string) (parts []*Part) {
	want, err := partition.ParseType(role, partition.GPT, in.Arch)
	for _, p := range in.disk.Parts {
		if err == nil && in.Table == partition.GPT && p.Type.GUID == want.GUID && p.Flags&partition.FlagNames["no-auto"] == 0 {
			parts = append(parts, p)
		}
	}
	return parts
}

// discoverRoot finds the root as systemd does in an initramfs, if the command line names none.
func (b boot) discoverRoot() *Part {
	candidates := b.discoverable("root")
	switch {
	case !b.runsSystemd() && b.params.has("roothash"):
		b.skip("root", "the root, which the command line names only by its hash")
	case !b.runsSystemd():
		b.skip("root", "the root, if there is one, as the command line has no root=")
	case len(candidates) == 1:
		return candidates[0]
	case len(candidates) == 0 && b.params.has("root") && b.initramfs.unread == "" && !b.mayRepartition():
		b.find(Error, "no-root", "root=%s finds nothing: no partition has the type root-%s", b.params["root"], b.Arch)
	default:
		b.skip("root", "the root, as the command line names none, and %d partitions have the type root-%s", len(candidates), b.Arch)
	}
	return nil
}

// findOnRoot adds a finding about what is on the root. It is an error only if it surely stops the default entry:
// the slot that an update will fill is empty by design.
func (b boot) findOnRoot(code, format string, args ...any) {
	if !b.isDefault() {
		b.find(Warning, code, format, args...)
		return
	}
	b.doubting(b.unusual()).find(Error, code, format, args...)
}

// mountTypes has the values of rootfstype that also mount a format.
var mountTypes = map[string][]string{
	"ext4":  {"ext3", "ext2"},
	"fat12": {"vfat", "msdos"},
	"fat16": {"vfat", "msdos"},
	"fat32": {"vfat", "msdos"},
	"ntfs":  {"ntfs3"},
}

// checkFilesystem reports whether the root holds a filesystem that is known, and says why if it does not.
func (b boot) checkFilesystem(root *Part) bool {
	format := root.Filesystem.Format
	switch why := hides(root); {
	case root.Content == nil: // there is a finding for that
	case why != "":
		b.skip("root", "the root, as %s", why)
	case isBlank(root) && strings.Contains(b.params["rootflags"], "x-systemd.makefs"):
		b.skip("root", "the root, which systemd is to format")
	case isBlank(root):
		b.findOnRoot("empty-root", "its root, %s, has no filesystem: it starts with nothing but zeros", root)
	case format == "":
		b.find(Warning, "empty-root", "its root, %s, has no filesystem that bootproof knows", root)
	case format == "swap" || format == "DM_verity_hash" || root.Extended:
		b.findOnRoot("empty-root", "its root, %s, holds %s and no filesystem", root, format)
	default:
		b.checkType(root)
		return true
	}
	return false
}

// builtinInitramfs is the doubt about a boot that makes sense only with an initramfs, and is given none.
const builtinInitramfs = "the kernel may have an initramfs built in"

// needsInitramfs reports whether root= has a filesystem's UUID or label, which the kernel alone cannot look for.
func (b boot) needsInitramfs() bool {
	name, isID := parseDeviceName(b.params["root"])
	return isID && name.isOfFilesystem() && b.kernelMounts()
}

func (b boot) checkType(root *Part) {
	given := b.params["rootfstype"]
	format := root.Filesystem.Format
	mounts := func(name string) bool {
		return name == format || name == "auto" || slices.Contains(mountTypes[format], name)
	}
	if given != "" && !slices.ContainsFunc(strings.Split(given, ","), mounts) {
		b.findOnRoot("wrong-root-type", "it has rootfstype=%s, and %s holds %s", given, root, format)
	}
}
