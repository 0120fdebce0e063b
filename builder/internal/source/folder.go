package source

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/tree"
)

// CopyOptions say what a copy takes from the host. By default that is the
// content and whether a file is executable, which is all that git keeps too:
// the rest varies with the user and the umask.
type CopyOptions struct {
	KeepModes, KeepOwners, KeepXattrs bool
	// Adjust, unless nil, has the last word on each node.
	Adjust func(*tree.Node)
	// Private, unless nil, is told of each file that others cannot read on the host but can in the tree.
	Private func(path string)
	Origin  string
}

// Copy adds a file or a folder to t at dest. A link is followed only if it is from itself.
func (r *Reader) Copy(ctx context.Context, t *tree.Tree, dest, from string, opts CopyOptions) error {
	from, err := filepath.EvalSymlinks(from)
	if err != nil {
		return err
	}
	info, err := os.Lstat(from)
	if err != nil {
		return err
	}
	c := copier{CopyOptions: opts, tree: t, exclude: r.Exclude, linked: map[fileID]*tree.Node{}}
	return c.add(ctx, dest, from, info)
}

type fileID struct{ device, inode uint64 }

type copier struct {
	CopyOptions
	tree    *tree.Tree
	exclude os.FileInfo
	linked  map[fileID]*tree.Node
}

func (c *copier) add(ctx context.Context, dest, from string, info fs.FileInfo) error {
	if info.Mode()&fs.ModeSocket != 0 {
		return nil // it means nothing without its listener
	}
	n, err := c.node(from, info)
	if err != nil {
		return err
	}
	// A folder that says nothing of its own leaves an existing one, such as /tmp, as it is.
	plain := n.Kind == tree.Dir && !c.KeepModes && !c.KeepOwners && n.UID == 0 && n.GID == 0 && n.Xattrs == nil
	if !plain || !c.tree.IsDir(dest) {
		if err := c.tree.Put(dest, n); err != nil {
			return err
		}
	}
	if n.Kind != tree.Dir {
		return nil
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	entries, err := os.ReadDir(from)
	if err != nil {
		return err
	}
	for _, e := range entries {
		info, err := e.Info()
		if err == nil && (c.exclude == nil || !os.SameFile(info, c.exclude)) {
			err = c.add(ctx, path.Join(dest, e.Name()), filepath.Join(from, e.Name()), info)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *copier) node(from string, info fs.FileInfo) (n *tree.Node, err error) {
	stat := info.Sys().(*syscall.Stat_t)
	id := fileID{uint64(stat.Dev), stat.Ino}
	if n := c.linked[id]; n != nil {
		return n, nil
	}
	n = &tree.Node{Kind: tree.Kind(stat.Mode & syscall.S_IFMT), Perm: 0o644, Origin: c.Origin}
	switch n.Kind {
	case tree.File:
		n.Content = tree.HostFile(from, info.Size())
		if stat.Nlink > 1 {
			c.linked[id] = n
		}
	case tree.Symlink:
		n.Perm = 0o777
		if n.Target, err = os.Readlink(from); err != nil {
			return nil, err
		}
	case tree.CharDevice, tree.BlockDevice:
		n.Major, n.Minor = unix.Major(uint64(stat.Rdev)), unix.Minor(uint64(stat.Rdev))
	case tree.Dir, tree.FIFO:
	}
	if info.Mode()&0o100 != 0 {
		n.Perm |= 0o111
	}
	if c.KeepModes {
		n.Perm = uint16(stat.Mode & 0o7777)
	}
	if c.KeepOwners {
		n.UID, n.GID = stat.Uid, stat.Gid
	}
	if c.KeepXattrs {
		if n.Xattrs, err = hostXattrs(from); err != nil {
			return nil, fmt.Errorf("read the xattrs of %s: %w", from, err)
		}
	}
	if c.Private != nil && n.Kind == tree.File && !c.KeepModes && info.Mode()&0o044 == 0 {
		c.Private(from)
	}
	if c.Adjust != nil {
		c.Adjust(n)
	}
	return n, nil
}

func hostXattrs(path string) (map[string]string, error) {
	const maxSize = 64 << 10 // XATTR_LIST_MAX and XATTR_SIZE_MAX
	size, err := unix.Llistxattr(path, nil)
	if size == 0 || errors.Is(err, unix.ENOTSUP) {
		return nil, nil
	}
	buf := make([]byte, maxSize)
	if size, err = unix.Llistxattr(path, buf); err != nil {
		return nil, err
	}
	xattrs := map[string]string{}
	for name := range strings.FieldsFuncSeq(string(buf[:size]), func(r rune) bool { return r == 0 }) {
		if size, err = unix.Lgetxattr(path, name, buf); err != nil {
			return nil, err
		}
		xattrs[name] = string(buf[:size])
	}
	return xattrs, nil
}
