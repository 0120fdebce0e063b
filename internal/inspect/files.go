package inspect

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"

	"github.com/bootproof/bootproof/internal/decode"
	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// Files are those of a filesystem.
type Files struct {
	*tree.Tree
	// Caveats say why the files may be stale or partial. If there is one, a file that is missing or wrong proves nothing.
	Caveats []string
	// Stale says that even the files which are found may be out of date.
	Stale    bool
	isFAT    bool
	caseless map[*tree.Node]bool
}

// NewFiles returns the files of a volume.
func NewFiles(v decode.Volume) Files {
	return Files{Tree: v.Tree, Caveats: v.Caveats, Stale: v.Stale, isFAT: strings.HasPrefix(v.Format, "fat"), caseless: v.Caseless}
}

// Find returns what a path leads to, or nil. On FAT, case does not count and \ is as good as /.
// Nor does case count in a folder that its filesystem marks so.
func (f Files) Find(name string) *tree.Node {
	if f.isFAT {
		name = path.Clean("/" + strings.ReplaceAll(name, `\`, "/"))
	}
	// Each round corrects the case of one name. Links that form a loop could go on for ever.
	for range limits.Depth {
		n, err := f.Resolve(name)
		missing, isMissing := errors.AsType[*tree.MissingError](err)
		if !isMissing {
			return n
		}
		name = f.correctCase(missing.Path)
		if name == "" {
			break
		}
	}
	return nil
}

// correctCase spells the first name of a path that its folder lacks as the folder does. It returns "" if it cannot.
func (f Files) correctCase(name string) string {
	dir, parts := f.Root, strings.Split(strings.TrimPrefix(name, "/"), "/")
	for i, part := range parts {
		if child := dir.Child(part); child != nil {
			dir = child
			continue
		}
		if !f.isFAT && !f.caseless[dir] {
			break
		}
		for _, e := range dir.Entries() {
			if strings.EqualFold(e.Name, part) {
				parts[i] = e.Name
				return "/" + path.Join(parts...)
			}
		}
		break
	}
	return ""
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
