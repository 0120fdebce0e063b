package bundle

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/bootproof/bootproof/internal/tree"
)

const (
	// A folder with more is not bundled.
	maxEntries, maxBytes = 50_000, 1 << 30
	// heldBytes is how much of a folder's small files is read at once, as a guest may go on to change them.
	heldBytes = 8 << 20
)

// ErrTooLarge means that a folder is left on its host.
var ErrTooLarge = errors.New("it is too large for a bundle")

// A Folder is one of the host's as it was at some time.
type Folder struct {
	*tree.Tree
	// Listing is the same for a folder in which nothing has changed.
	Listing [sha256.Size]byte
}

// ReadFolder leaves out the folder out, git's own, and what is neither a file, a folder nor a link.
func ReadFolder(dir, out string) (Folder, error) {
	dir, err := filepath.EvalSymlinks(dir)
	if err != nil || dir == "/" {
		return Folder{}, ErrTooLarge
	}
	f, listing := Folder{Tree: tree.New()}, sha256.New()
	outInfo, _ := os.Stat(out)
	var entries, size, held int64
	err = filepath.WalkDir(dir, func(path string, d fs.DirEntry, _ error) error {
		info, _ := os.Lstat(path)
		switch {
		case info == nil || path == dir:
			return nil // what has gone, or cannot be listed, the guest does not see either
		case d.IsDir() && (d.Name() == ".git" || outInfo != nil && os.SameFile(info, outInfo)):
			return fs.SkipDir
		}
		if entries, size = entries+1, size+info.Size(); entries > maxEntries || size > maxBytes {
			return ErrTooLarge
		}
		n := &tree.Node{Kind: tree.Dir, Perm: uint16(info.Mode().Perm())}
		switch {
		case info.Mode().IsRegular():
			n.Kind, n.Content = tree.File, &tree.HostFile{Path: path, Length: info.Size(), Modified: info.ModTime().UnixNano()}
			if info.Size() <= LargestSearched && held+info.Size() <= heldBytes {
				if data, err := tree.ReadAll(n.Content); err == nil {
					n.Content, held = tree.Bytes(data), held+info.Size()
				}
			}
		case info.Mode()&fs.ModeSymlink != 0:
			n.Kind = tree.Symlink
			if n.Target, err = os.Readlink(path); err != nil {
				return err
			}
		case !info.IsDir():
			return nil
		}
		fmt.Fprintln(listing, path, info.Mode(), info.Size(), info.ModTime().UnixNano())
		return f.Put(path[len(dir):], n)
	})
	listing.Sum(f.Listing[:0])
	return f, err
}
