package inspect

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/rules/executable"
	"github.com/bootproof/bootproof/internal/tree"
)

const (
	systemdPath = "/usr/lib/systemd/systemd"
	shellPath   = "/bin/sh"
)

// initPaths are those that the kernel tries in turn, if the command line names none.
var initPaths = []string{"/sbin/init", "/etc/init", "/bin/init", shellPath}

// elsewhere are parameters with which an initramfs takes the system from a file on the root, or from several layers.
var elsewhere = []string{"loop", "rd.live.image", "rd.systemd.mount-extra", "systemd.mount-extra"}

// checkInit looks on the root for the program that starts the system.
func (b boot) checkInit(root *Part) {
	if b.opts.MenuOnly {
		b.skip("root", "the files on the root, as only the menu was asked for")
		return
	}
	files, err := b.filesOf(root)
	if err != nil {
		b.skip("root", "the init on %s, whose files were not read", root)
		return
	}
	b.reporter = b.doubting(caveatOf(root, files))
	isSpare := func(e tree.Entry) bool { return e.Name == "lost+found" }
	isNewlyMade := len(slices.DeleteFunc(slices.Clone(files.Root.Entries()), isSpare)) == 0
	if b.needsInitramfs() || isNewlyMade && b.kernelMounts() {
		b.reporter = b.doubting(builtinInitramfs)
	}
	system := b.systemOn(root, files)
	if system == nil {
		return
	}

	paths := initPaths
	switch {
	case b.params["init"] != "":
		paths = []string{b.params["init"]}
	case b.runsSystemd():
		paths = slices.Insert(slices.Clone(paths), 1, systemdPath)
	}
	var broken *executable.Fault
	for _, name := range paths {
		err := executable.Check(system, name, b.Arch)
		fault, isFault := errors.AsType[*executable.Fault](err)
		switch {
		case err == nil:
			b.noteStarted(root, name, broken)
			return
		case !isFault:
			b.cannotRead("the init on "+root.String(), err)
			return
		}
		if _, err := system.Lookup(name); err == nil && broken == nil {
			broken = fault
		}
	}
	if broken != nil {
		b.findOnRoot("bad-root-init", "on its root, %s, %s", root, broken.Reason())
		return
	}
	b.findOnRoot("no-init", "its root, %s, has no %s", root, strings.Join(paths, ", no "))
}

// noteStarted says what there is to say of an init that starts, after another that was there and could not.
func (b boot) noteStarted(root *Part, name string, broken *executable.Fault) {
	b.skip("system", "all that happens once init has started, such as libraries, mounts and services")
	switch {
	case broken != nil:
		b.find(Warning, "bad-root-init", "on its root, %s, %s; %s may start in its place", root, broken.Reason(), name)
	case name == shellPath && b.params["init"] == "":
		b.find(Warning, "no-init", "its root, %s, has no /sbin/init, so at best a shell starts", root)
	}
}

// systemOn returns the files that init sees, or nil if they are not known or not there. It says why not.
func (b boot) systemOn(root *Part, files Files) *tree.Tree {
	flags := b.params["rootflags"]
	isLive := b.params["boot"] != "" && b.params["boot"] != "local"
	isInStore := strings.HasPrefix(b.params["init"], "/nix/") && files.Find("/nix/store") == nil
	isMoved := isLive || isInStore || slices.ContainsFunc(elsewhere, b.params.has) || strings.Contains(flags, "subdir=")
	if isMoved && !b.kernelMounts() {
		b.skip("root", "the init, which the command line says is not at the top of %s", root)
		return nil
	}
	if link := b.params["ostree"]; link != "" && !b.kernelMounts() {
		return b.deployment(root, files, link)
	}
	if len(files.List("/usr")) > 0 || b.kernelMounts() {
		return files.Tree
	}
	return b.withUsr(files)
}

// deployment returns the folder that OSTree makes the root.
func (b boot) deployment(root *Part, files Files, link string) *tree.Tree {
	if !strings.HasPrefix(link, "/") {
		b.skip("root", "the OSTree deployment, which the command line does not name")
		return nil
	}
	folder := files.Find(link)
	if folder == nil || folder.Kind != tree.Dir {
		b.findOnRoot("no-init", "its root, %s, has no OSTree deployment at %s", root, link)
		return nil
	}
	return &tree.Tree{Root: folder}
}

// withUsr returns a root with the /usr that the initramfs mounts on it, if there is one.
func (b boot) withUsr(root Files) *tree.Tree {
	source := cmp.Or(b.params["systemd.verity_usr_data"], b.params["mount.usr"])
	if source == "" {
		source = sourceInFstab(root.Text("/etc/fstab"), "/usr")
	}
	candidates := b.discoverable("usr")
	if source == "" && len(candidates) == 0 && !b.params.has("usrhash") {
		return root.Tree
	}

	var usr *Part
	if name, isID := parseDeviceName(source); isID {
		usr = b.partNamed(name)
	} else if len(candidates) == 1 {
		usr = candidates[0]
	}
	if usr != nil {
		if files, err := b.filesOf(usr); err == nil && len(files.Caveats) == 0 {
			return mounted(root, "usr", files.Root)
		}
	}
	b.skip("root", "the init, as the separate /usr was not read")
	return nil
}

// mounted returns some files with another folder at a name in their top one. It changes neither.
func mounted(files Files, name string, folder *tree.Node) *tree.Tree {
	t := tree.New()
	for _, e := range append(slices.Clone(files.Root.Entries()), tree.Entry{Name: name, Node: folder}) {
		_ = t.Add(t.Root, e.Name, e.Node) // a tree has held these names already
	}
	return t
}

// sourceInFstab returns what is mounted at a folder, or "".
func sourceInFstab(fstab, folder string) string {
	for line := range strings.Lines(fstab) {
		fields := strings.Fields(line)
		if len(fields) >= 2 && fields[0][0] != '#' && strings.TrimSuffix(fields[1], "/") == folder {
			return strings.ReplaceAll(fields[0], `"`, "")
		}
	}
	return ""
}
