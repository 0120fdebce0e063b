package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tree"
)

// CopyOptions say what a copy takes from the host. By default that is the
// content and whether a file is executable, which is all that git keeps too:
// the rest varies with the user and the umask.
type CopyOptions struct {
	KeepModes, KeepOwners, KeepXattrs, KeepMtimes bool
	// Adjust, unless nil, has the last word on each node.
	Adjust func(*tree.Node)
	// Private, unless nil, is told of each file that others cannot read on the host but can in the tree.
	Private func(path string)
	Origin  string
}

// OwnFiles says what a build writes on the host. A copy leaves that out, or each image would hold the one before it.
type OwnFiles struct {
	// Output and Cache are folders. Either may be nil.
	Output, Cache os.FileInfo
	// IsOutput reports whether a name in the output folder is bootproof's. It is needed if Output is set.
	IsOutput func(name string) bool
}

// is reports whether id is that of a folder, which may be nil.
func (id fileID) is(folder os.FileInfo) bool {
	if folder == nil {
		return false
	}
	stat := folder.Sys().(*syscall.Stat_t)
	return id == fileID{uint64(stat.Dev), stat.Ino}
}

// Copy adds a file or a folder to t at dest. A link is followed only if it is from itself.
func (r *Reader) Copy(ctx context.Context, t *tree.Tree, dest, from string, opts CopyOptions) error {
	from, err := filepath.EvalSymlinks(from)
	if err != nil {
		return err
	}
	c := &copier{Reader: r, CopyOptions: opts, tree: t, linked: map[fileID]*tree.Node{}}
	if err := c.checkTop(from); err != nil {
		return err
	}
	c.group, ctx = errgroup.WithContext(ctx)
	c.group.SetLimit(maxOpenFolders)
	top := &found{}
	c.group.Go(func() error { return c.scan(ctx, top, unix.AT_FDCWD, from, from, 0) })
	if err := c.group.Wait(); err != nil {
		return err
	}
	slices.Sort(c.otherOutputs)
	for _, folder := range c.otherOutputs {
		r.Warn(fmt.Sprintf("%s: %s holds the outputs of another build, which go into this image", c.Origin, folder))
	}
	return c.merge(dest, top)
}

// checkTop looks at the file or the folder that the copy names.
func (c *copier) checkTop(from string) error {
	info, err := os.Stat(from)
	switch {
	case err != nil:
		return err
	case info.Mode()&fs.ModeSocket != 0:
		return checkRegular(from, info.Mode())
	case c.Own.Cache != nil && os.SameFile(info, c.Own.Cache):
		return fmt.Errorf("%s is bootproof's cache; set XDG_CACHE_HOME to another folder", from)
	case c.Own.Output != nil && os.SameFile(info, c.Own.Output):
		c.topIsOutput = true
	case !info.IsDir() && !info.Mode().IsRegular():
		c.Warn(fmt.Sprintf("%s: %v; the image gets one too, and nothing is read from it", c.Origin, checkRegular(from, info.Mode())))
	}
	return nil
}

// withoutOutputs returns the names in the output folder that are the user's.
func (c *copier) withoutOutputs(from string, names []string) []string {
	var left []string
	names = slices.DeleteFunc(names, func(name string) bool {
		own := c.Own.IsOutput(name)
		if own {
			left = append(left, name)
		}
		return own
	})
	c.warn(fmt.Sprintf("%s: %s is also the output folder, so the copy leaves out %s", c.Origin, from, strings.Join(left, ", ")))
	return names
}

// noteManifest remembers a folder inside the copy that another build has written to.
func (c *copier) noteManifest(dir string, names []string) {
	if !slices.Contains(names, manifest.FileName) {
		return
	}
	f, err := openChecked(filepath.Join(dir, manifest.FileName), checkRegular)
	if err != nil {
		return
	}
	defer f.Close()
	text, err := io.ReadAll(io.LimitReader(f, limits.Text))
	if err != nil || !manifest.IsOne(text) {
		return
	}
	c.noting.Lock()
	defer c.noting.Unlock()
	c.otherOutputs = append(c.otherOutputs, dir)
}

// maxOpenFolders is well above the number of cores, so that none is idle when a small folder is done.
const maxOpenFolders = 64

type fileID struct{ device, inode uint64 }

// A copier looks at the host in parallel, and then adds what it found in order.
type copier struct {
	*Reader
	CopyOptions
	tree   *tree.Tree
	group  *errgroup.Group
	count  atomic.Int64
	linked map[fileID]*tree.Node

	topIsOutput  bool
	noting       sync.Mutex
	otherOutputs []string
}

// found is a file on the host. Its node is nil if it is left out.
type found struct {
	name     string
	node     *tree.Node
	link     fileID // zero unless it has other names
	private  bool
	children []found
}

// scan looks at name in a folder that is open, whose full path is from.
func (c *copier) scan(ctx context.Context, f *found, dir int, name, from string, depth int) (err error) {
	var stat unix.Stat_t
	if err := unix.Fstatat(dir, name, &stat, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return &os.PathError{Op: "stat", Path: from, Err: err}
	}
	id := fileID{uint64(stat.Dev), stat.Ino}
	if depth > 0 && (id.is(c.Own.Output) || id.is(c.Own.Cache)) {
		return nil
	}
	f.node, err = c.node(from, &stat)
	if f.node == nil || err != nil {
		return err
	}
	if f.node.Kind == tree.File {
		f.private = !c.KeepModes && stat.Mode&0o044 == 0
		if stat.Nlink > 1 {
			f.link = id
		}
	}
	if f.node.Kind != tree.Dir {
		return nil
	}
	list := func() error { return c.list(ctx, f, from, depth+1) }
	if !c.group.TryGo(list) {
		return list()
	}
	return nil
}

func (c *copier) list(ctx context.Context, f *found, from string, depth int) error {
	fd, err := unix.Open(from, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return &os.PathError{Op: "open", Path: from, Err: err}
	}
	dir := os.NewFile(uintptr(fd), from)
	defer dir.Close()
	names, err := dir.Readdirnames(0)
	switch {
	case err != nil || ctx.Err() != nil:
		return errors.Join(err, ctx.Err())
	case c.count.Add(int64(len(names))) > limits.Entries || depth > limits.Depth+1:
		return fmt.Errorf("%.200s is over the limit of %d entries or %d nested folders", from, limits.Entries, limits.Depth)
	}
	slices.Sort(names)
	if depth > 1 {
		c.noteManifest(from, names)
	} else if c.topIsOutput {
		names = c.withoutOutputs(from, names)
	}
	f.children = make([]found, len(names))
	for i, name := range names {
		f.children[i].name = name
		if err := c.scan(ctx, &f.children[i], fd, name, from+"/"+name, depth); err != nil {
			return err
		}
	}
	return nil
}

// node returns nil for a socket, which means nothing without its listener.
func (c *copier) node(from string, stat *unix.Stat_t) (n *tree.Node, err error) {
	if n = (&tree.Node{Origin: c.Origin}); !n.SetMode(uint16(stat.Mode)) {
		return nil, nil
	}
	if !c.KeepModes {
		n.Perm = 0o644 | (n.Perm>>6&1)*0o111
	}
	switch n.Kind {
	case tree.File:
		n.Content = c.hostFile(from, stat)
	case tree.Symlink:
		n.Perm = 0o777
		n.Target, err = os.Readlink(from)
	case tree.CharDevice, tree.BlockDevice:
		n.Major, n.Minor = unix.Major(uint64(stat.Rdev)), unix.Minor(uint64(stat.Rdev))
	case tree.Dir, tree.FIFO:
	}
	if c.KeepOwners {
		n.UID, n.GID = stat.Uid, stat.Gid
	}
	if c.KeepMtimes {
		n.Time, n.KeepsTime = stat.Mtim.Sec, true
	}
	if c.KeepXattrs && err == nil {
		err = readXattrs(n, from)
	}
	return n, err
}

// finish returns the node that a file gets.
func (c *copier) finish(f *found) *tree.Node {
	if f.link != (fileID{}) {
		if first := c.linked[f.link]; first != nil {
			return first
		}
		c.linked[f.link] = f.node
	}
	if f.private && c.Private != nil {
		c.Private(f.node.Content.(*tree.HostFile).Path)
	}
	if c.Adjust != nil {
		c.Adjust(f.node)
	}
	return f.node
}

func (c *copier) merge(dest string, f *found) error {
	if f.node == nil {
		return nil
	}
	n := c.finish(f)
	// A folder that says nothing of its own leaves an existing one, such as /tmp, as it is.
	plain := n.Kind == tree.Dir && !c.KeepModes && !c.KeepOwners && n.UID == 0 && n.GID == 0 && n.Xattrs == nil
	if !plain || !c.tree.IsDir(dest) {
		if err := c.tree.Put(dest, n); err != nil {
			return err
		}
	}
	if placed, _ := c.tree.Lookup(dest); placed == n {
		return c.attach(f)
	}
	for i := range f.children {
		if err := c.merge(path.Join(dest, f.children[i].name), &f.children[i]); err != nil {
			return err
		}
	}
	return nil
}

// attach fills a folder that is new to the tree, where no path needs to be resolved.
func (c *copier) attach(dir *found) error {
	for i := range dir.children {
		if f := &dir.children[i]; f.node != nil {
			if err := cmp.Or(c.tree.Add(dir.node, f.name, c.finish(f)), c.attach(f)); err != nil {
				return err
			}
		}
	}
	return nil
}

func readXattrs(n *tree.Node, path string) error {
	const maxSize = 64 << 10 // XATTR_LIST_MAX and XATTR_SIZE_MAX
	size, err := unix.Llistxattr(path, nil)
	if size == 0 || errors.Is(err, unix.ENOTSUP) {
		return nil
	}
	buf := make([]byte, maxSize)
	if size, err = unix.Llistxattr(path, buf); err != nil {
		return &os.PathError{Op: "listxattr", Path: path, Err: err}
	}
	for name := range strings.FieldsFuncSeq(string(buf[:size]), func(r rune) bool { return r == 0 }) {
		if size, err = unix.Lgetxattr(path, name, buf); err != nil {
			return &os.PathError{Op: "getxattr", Path: path, Err: err}
		}
		n.SetXattr(name, string(buf[:size]))
	}
	return nil
}
