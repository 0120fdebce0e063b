package system

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/format/fat"
	"github.com/bootproof/bootproof/internal/rules/install"
	"github.com/bootproof/bootproof/internal/rules/product"
	"github.com/bootproof/bootproof/internal/tree"
)

// bootDir is where $BOOT is mounted, which has the entries and the kernels.
func (m *machine) bootDir() string { return m.dir(m.Partitions.BootRole()) }

// ownDir is the product's own folder on $BOOT.
func (m *machine) ownDir() string { return m.bootDir() + m.OwnDir(m.Partitions.BootRole()) }

// mountBootPartitions lets a boot go on without them. Without $BOOT it counts no tries, and takes no update.
// It returns a marker for each that cannot be written to.
func (m *machine) mountBootPartitions() (markers []string) {
	for _, role := range []product.Role{product.RoleESP, product.RoleBoot} {
		if m.mount(role, 0) == nil {
			continue
		}
		state := "_MISSING"
		if m.mount(role, unix.MS_RDONLY) == nil {
			state = "_READ_ONLY"
		}
		markers = append(markers, role.TypeName()+state)
	}
	return markers
}

// mendFAT undoes what a power cut has done to an ESP or an XBOOTLDR that is not mounted. If it cannot, Linux may yet make do with it.
func (m *machine) mendFAT(role product.Role, device string) {
	f, err := os.OpenFile(device, os.O_RDWR|os.O_EXCL, 0)
	if err != nil {
		return
	}
	defer f.Close()
	volume, err := tree.OpenFile(f, tree.Stamp{})
	if err != nil || !fat.Is(volume) {
		return
	}
	releases, running := m.OwnDir(role)+"/"+product.Dir("")+"/", m.KernelDir(role, product.Normal)+"/"
	repair, err := fat.PlanRepair(volume, func(path string) bool {
		otherRelease := strings.HasPrefix(path, releases) && !strings.HasPrefix(path+"/", running)
		return otherRelease || strings.HasSuffix(path, ".new")
	})
	if err == nil && repair.Apply(f) == nil && repair.Faults != nil {
		m.mark(role.TypeName()+"_REPAIRED", repair.Faults[0])
	}
}

// kernelDirs returns the folders with all of the product's kernels on a partition that is mounted at root.
func (m *machine) kernelDirs(root string, role product.Role) []string {
	return []string{filepath.Join(root, m.OwnDir(role), product.Dir("")), filepath.Join(root, m.KernelDir(role, product.Recovery))}
}

// roomOn returns what is free on an ESP or an XBOOTLDR, with what an earlier install has there. Mounting FAT read-only writes nothing.
func (m *machine) roomOn(p *install.Part, role product.Role) int64 {
	root := m.dir(role)
	if mountDevice("/dev/"+p.Name, root, true, unix.MS_RDONLY) != nil {
		return 0
	}
	defer func() { _ = unix.Unmount(root, 0) }()
	var info unix.Statfs_t
	_ = unix.Statfs(root, &info) // a failure gives no room
	room := int64(info.Bavail) * int64(info.Bsize)
	for _, path := range append(m.kernelDirs(root, role), root+m.LoaderPath()) {
		_ = filepath.Walk(path, func(_ string, file fs.FileInfo, err error) error {
			if err == nil && !file.IsDir() {
				room += file.Size()
			}
			return nil
		})
	}
	return room
}

// clearESP removes the entries and kernels that an earlier install has on the ESP, which is mounted at root.
// The loader would list them beside those on the XBOOTLDR partition, under the same ids.
func (m *machine) clearESP(root string) error {
	var paths []string
	for _, mode := range []product.Mode{product.Normal, product.Fallback, product.Recovery} {
		for _, name := range m.entryFiles(root, mode) {
			paths = append(paths, root+name)
		}
	}
	var err error
	for _, path := range append(paths, m.kernelDirs(root, product.RoleESP)...) {
		err = errors.Join(err, os.RemoveAll(path))
	}
	return errors.Join(err, flush(root+"/"))
}
