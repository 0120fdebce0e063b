package inspect

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/tree"
)

// Files are those of a filesystem.
type Files struct {
	*tree.Tree
	// Caveats say why the files may be stale or partial. If there is one, a file that is missing or wrong proves nothing.
	Caveats []string
	// Stale says that even the files which are found may be out of date.
	Stale      bool
	ignoreCase bool
}

// NewFiles returns the files of a volume.
func NewFiles(v decode.Volume) Files {
	return Files{Tree: v.Tree, Caveats: v.Caveats, Stale: v.Stale, ignoreCase: strings.HasPrefix(v.Format, "fat")}
}

// Find returns what a path leads to, or nil. On FAT, case does not count and \ is as good as /.
func (f Files) Find(name string) *tree.Node {
	if !f.ignoreCase {
		n, _ := f.Resolve(name)
		return n
	}
	n := f.Root
	for part := range strings.SplitSeq(path.Clean("/" + strings.ReplaceAll(name, `\`, "/"))[1:], "/") {
		next := n.Child(part)
		if part == "" {
			next = n
		} else if next == nil {
			entries := n.Entries()
			i := slices.IndexFunc(entries, func(e tree.Entry) bool { return strings.EqualFold(e.Name, part) })
			if i < 0 {
				return nil
			}
			next = entries[i].Node
		}
		n = next
	}
	return n
}

// File returns the content of a regular file, or nil.
func (f Files) File(name string) tree.Content {
	if n := f.Find(name); n != nil && n.Kind == tree.File {
		return n.Content
	}
	return nil
}

// Text returns a small file, or "" if there is none or it cannot be read.
func (f Files) Text(name string) string {
	if c := f.File(name); c != nil {
		return string(decode.NewSource(c).At(0, min(c.Size(), 1<<20)))
	}
	return ""
}

// List returns the entries of a folder, if there is one.
func (f Files) List(name string) []tree.Entry {
	if n := f.Find(name); n != nil {
		return n.Entries()
	}
	return nil
}

// Extract copies a file or a folder to a new name in dir. It keeps permissions and links, leaves out devices, and cannot reach outside dir.
func Extract(dir *os.Root, name string, n *tree.Node) error {
	switch n.Kind {
	case tree.Symlink:
		return dir.Symlink(n.Target, name)
	case tree.Dir:
		err := dir.Mkdir(name, fs.FileMode(n.Perm&0o777|0o700))
		for _, e := range n.Entries() {
			if err == nil {
				err = Extract(dir, path.Join(name, e.Name), e.Node)
			}
		}
		return err
	case tree.File:
		f, err := dir.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, fs.FileMode(n.Perm&0o777))
		if err != nil {
			return err
		}
		ranges, err := tree.DataRanges(n.Content)
		for _, r := range ranges {
			if err == nil {
				_, err = io.Copy(io.NewOffsetWriter(f, r.Offset), tree.NewReader(tree.Slice(n.Content, r)))
			}
		}
		return errors.Join(err, f.Truncate(n.Content.Size()), f.Close())
	default:
		return nil
	}
}
