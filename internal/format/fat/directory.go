package fat

import (
	"fmt"
	"path"
	"strings"

	"github.com/bootproof/bootproof/internal/bytesize"
	"github.com/bootproof/bootproof/internal/tree"
)

// A file is a file or a directory with its FAT names.
type file struct {
	long  string
	short shortName

	content tree.Content // nil for a directory
	entries []*file

	cluster int64 // the first, once placed; 0 if it has none
}

// newDirectory merges dirs, whose names differ only in case and so are one name on FAT.
func newDirectory(name string, dirs []*tree.Node) (*file, error) {
	var order []string
	same := map[string][]tree.Entry{}
	for _, dir := range dirs {
		for _, e := range dir.Entries() {
			key := strings.ToUpper(e.Name)
			if same[key] == nil {
				order = append(order, key)
			}
			same[key] = append(same[key], e)
		}
	}
	d := &file{}
	for _, key := range order {
		f, err := newFile(name, same[key])
		if err != nil {
			return nil, err
		}
		d.entries = append(d.entries, f)
	}
	assignShortNames(d.entries)
	if slots := d.listingSize() / entrySize; slots > maxDirEntries {
		return nil, fmt.Errorf("%s: its %d names take %d slots; a FAT directory has %d", name, len(d.entries), slots, maxDirEntries)
	}
	return d, nil
}

func newFile(dir string, same []tree.Entry) (f *file, err error) {
	first := same[0]
	name := path.Join(dir, first.Name)
	nodes := make([]*tree.Node, len(same))
	for i, e := range same {
		if nodes[i] = e.Node; i > 0 && (e.Kind != tree.Dir || first.Kind != tree.Dir) {
			return nil, fmt.Errorf("%s (from %s) and %s (from %s) are one name on FAT, which ignores case",
				name, first.Origin, path.Join(dir, e.Name), e.Origin)
		}
	}
	if err := checkLongName(first.Name); err != nil {
		return nil, fmt.Errorf("%q (from %s): %w", name, first.Origin, err)
	}
	switch {
	case first.Kind == tree.Dir:
		if f, err = newDirectory(name, nodes); err != nil {
			return nil, err
		}
	case first.Kind != tree.File:
		return nil, fmt.Errorf("%s (from %s) is a %s, which FAT cannot hold", name, first.Origin, first.Kind)
	case first.Content.Size() > maxFileSize:
		return nil, fmt.Errorf("%s has %s; a file on FAT must be under 4 GiB", name, bytesize.Format(first.Content.Size()))
	default:
		f = &file{content: first.Content}
	}
	f.long = first.Name
	return f, nil
}

// listingSize returns the bytes of a directory's entries. It counts two for
// "." and "..", of which the root uses one for the label.
func (f *file) listingSize() int64 {
	slots := 2
	for _, e := range f.entries {
		slots += 1 + e.longEntryCount()
	}
	return int64(slots) * entrySize
}

func (f *file) size() int64 {
	if f.content == nil {
		return f.listingSize()
	}
	return f.content.Size()
}

// clusters counts what f and all below it take.
func (f *file) clusters(clusterSize int64) int64 {
	n := bytesize.CeilDiv(f.size(), clusterSize)
	for _, e := range f.entries {
		n += e.clusters(clusterSize)
	}
	return n
}
