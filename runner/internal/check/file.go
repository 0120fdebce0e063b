package check

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"strings"

	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/internal/vm"
	"github.com/bootproof/bootproof/specs"
)

// Files asks about files on the drives.
type Files struct {
	List []File `json:"list"`
}

// A Path says where a file is. Partition is a label, a number or a type, or empty for a drive that has only one.
type Path struct {
	Drive     string `json:"drive"`
	Partition string `json:"partition,omitempty"`
	Path      string `json:"path"`
}

// A File must exist, unless Absent is set.
type File struct {
	At     Path `json:"at"`
	Absent bool `json:"absent,omitempty"`
	// Content is nil if any will do.
	Content  *string  `json:"content,omitempty"`
	Contains []Marker `json:"contains,omitempty"`
}

func filesOf(a asked) *Files {
	if len(a.Files) == 0 {
		return nil
	}
	all := &Files{}
	for _, f := range a.Files {
		at := Path{Drive: f.Drive, Partition: f.Partition, Path: f.Path}
		all.List = append(all.List, File{At: at, Absent: f.Absent, Content: f.Content, Contains: markersOf(f.Contains)})
	}
	return all
}

func (all *Files) verify(m *vm.Machine, mask Mask) (err error) {
	for _, f := range all.List {
		err = errors.Join(err, f.verify(m, mask))
	}
	return err
}

func (f File) verify(m *vm.Machine, mask Mask) error {
	node, err := f.At.find(m)
	switch {
	case f.Absent && errors.Is(err, fs.ErrNotExist):
		return nil
	case f.Absent && (err == nil || errors.Is(err, errDangling)):
		return fmt.Errorf("%s exists on drive %q", f.At.Path, f.At.Drive)
	case err != nil || f.Content == nil && f.Contains == nil:
		return err
	case node.Kind != tree.File:
		return fmt.Errorf("%s is a %s, which has no content", f.At.Path, node.Kind)
	}

	data, err := tree.ReadHead(node.Content, limits.InMemory)
	if err != nil {
		return err
	}
	data = []byte(mask.apply(string(data)))
	if f.Content != nil && string(data) != *f.Content {
		return fmt.Errorf("%s holds %.200q, not %.200q", f.At.Path, data, *f.Content)
	}
	for _, marker := range f.Contains {
		found, err := marker.isIn(data)
		if err != nil {
			return err
		}
		if !found {
			return fmt.Errorf("%s lacks %s; it holds %.200q", f.At.Path, marker, data)
		}
	}
	return nil
}

func (m Marker) isIn(data []byte) (bool, error) {
	if !m.IsPattern {
		return bytes.Contains(data, []byte(m.Text)), nil
	}
	if err := specs.Marker(m).Check(); err != nil {
		return false, err
	}
	return regexp.MustCompile("(?m)" + m.Text).Match(data), nil
}

// Open returns a file's content. A journal is replayed first, though the drive does not change.
// If there is no such file, the error is [fs.ErrNotExist]. A folder reads as empty.
func (p Path) Open(m *vm.Machine) (tree.Content, error) {
	node, err := p.find(m)
	switch {
	case err != nil:
		return nil, err
	case node.Kind != tree.File:
		return tree.Bytes{}, nil
	}
	return node.Content, nil
}

// errDangling is neither a file that exists nor one that is absent.
var errDangling = errors.New("which leads to nothing on that partition")

// find returns what the path leads to.
func (p Path) find(m *vm.Machine) (*tree.Node, error) {
	d, err := DriveAtRest(m, p.Drive)
	if err != nil {
		return nil, err
	}
	disk, err := d.Disk()
	if err != nil {
		return nil, err
	}
	part, err := disk.Part(p.Partition)
	if err != nil {
		return nil, fmt.Errorf("drive %q: %w", p.Drive, err)
	}
	files, err := part.Files()
	if err != nil {
		return nil, fmt.Errorf("drive %q: %w", p.Drive, err)
	}

	node := files.Find(p.Path)
	where := fmt.Sprintf("%s on %s of drive %q", p.Path, part, p.Drive)
	if files.Stale || node == nil && len(files.Caveats) > 0 {
		return nil, fmt.Errorf("%s cannot be checked: %s", where, strings.Join(files.Caveats, "; "))
	}
	if node != nil {
		return node, nil
	}
	if link, err := files.Lookup(p.Path); err == nil {
		return nil, fmt.Errorf("%s is a link to %s, %w", where, link.Target, errDangling)
	}
	return nil, fmt.Errorf("%s: %w", where, fs.ErrNotExist)
}
