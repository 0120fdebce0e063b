package cache

import (
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// keepsChangeTimes reports whether a path is on a filesystem where every
// write moves a file's ctime, by this host's clock, and no one can set it back.
func keepsChangeTimes(path string) bool {
	const zfsMagic = 0x2FC12FC1
	var fs unix.Statfs_t
	return unix.Statfs(path, &fs) == nil && slices.Contains([]uint32{
		unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC,
		unix.TMPFS_MAGIC, unix.OVERLAYFS_SUPER_MAGIC, unix.BCACHEFS_SUPER_MAGIC, zfsMagic,
	}, uint32(fs.Type))
}

// exchange reports whether two paths have swapped their files.
func exchange(a, b string) bool {
	return unix.Renameat2(unix.AT_FDCWD, a, unix.AT_FDCWD, b, unix.RENAME_EXCHANGE) == nil
}

// isOnlyOpenHere goes by whether the file can be leased.
func isOnlyOpenHere(f *os.File) bool {
	for _, lease := range []int{unix.F_WRLCK, unix.F_UNLCK} {
		if _, err := unix.FcntlInt(f.Fd(), unix.F_SETLEASE, lease); err != nil {
			return false
		}
	}
	return true
}
