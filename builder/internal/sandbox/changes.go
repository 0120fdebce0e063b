package sandbox

import (
	"context"
	"errors"
	"maps"
	"os"
	"path"
	"strings"

	"github.com/google/uuid"

	"github.com/bootproof/bootproof/internal/format/erofs"
	"github.com/bootproof/bootproof/internal/tree"
)

// Changes are stored as an erofs image with two entries.
const (
	// changedDir has all that is new or different, with its parents.
	changedDir = "changed"
	// removedFile lists the paths to take away first, each ended by a NUL.
	removedFile = "removed"
)

// WriteChanges writes to an empty file what makes one tree of another.
func WriteChanges(ctx context.Context, f *os.File, before, after *tree.Tree) error {
	d := differ{namesBefore: namesOfLinked(before), namesAfter: namesOfLinked(after), stored: tree.New()}
	changed := copyOfDir(after.Root)
	if err := d.stored.Add(d.stored.Root, changedDir, changed); err != nil {
		return err
	}
	if err := d.compareDirs("/", before.Root, after.Root, changed); err != nil {
		return err
	}
	if err := d.stored.Add(d.stored.Root, removedFile, tree.NewFile(tree.Bytes(d.removed), "")); err != nil {
		return err
	}

	// The id tells these changes from those of another run of the same job, which may differ.
	image, err := erofs.Plan(d.stored, erofs.Options{UUID: uuid.New()})
	if err != nil {
		return err
	}
	if err := f.Truncate(image.Size()); err != nil {
		return err
	}
	return image.Write(ctx, f, nil)
}

type differ struct {
	namesBefore, namesAfter map[*tree.Node]string
	stored                  *tree.Tree
	removed                 []byte
}

// namesOfLinked returns all the names of each inode that has several, as one text.
func namesOfLinked(t *tree.Tree) map[*tree.Node]string {
	links, names := t.Links(), map[*tree.Node]string{}
	for name, n := range t.All() {
		if n.Kind != tree.Dir && links[n] > 1 {
			names[n] += name + "\x00"
		}
	}
	return names
}

func copyOfDir(n *tree.Node) *tree.Node {
	return &tree.Node{Kind: tree.Dir, Perm: n.Perm, UID: n.UID, GID: n.GID, Xattrs: n.Xattrs}
}

// compareDirs fills changed with the entries of after that before lacks or has otherwise.
func (d *differ) compareDirs(dir string, before, after, changed *tree.Node) error {
	for _, e := range before.Entries() {
		if now := after.Child(e.Name); now == nil || now.Kind != e.Kind {
			d.removed = append(d.removed, path.Join(dir, e.Name)+"\x00"...)
		}
	}
	for _, e := range after.Entries() {
		n, err := d.compare(path.Join(dir, e.Name), before.Child(e.Name), e.Node)
		if err == nil && n != nil {
			err = d.stored.Add(changed, e.Name, n)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// compare returns what to store for a path, or nil if nothing has changed there. before may be nil.
func (d *differ) compare(name string, before, after *tree.Node) (changed *tree.Node, err error) {
	same := false
	if before != nil && d.namesBefore[before] == d.namesAfter[after] {
		if same, err = sameInode(before, after); err != nil {
			return nil, err
		}
	}
	changed = after
	if after.Kind == tree.Dir {
		if before == nil || before.Kind != tree.Dir {
			before = tree.NewDir("")
		}
		changed = copyOfDir(after)
		err = d.compareDirs(name, before, after, changed)
	}
	if same && len(changed.Entries()) == 0 {
		return nil, err
	}
	return changed, err
}

// sameInode compares all that an image keeps of two nodes, but for a folder's entries.
func sameInode(a, b *tree.Node) (bool, error) {
	sameOwner := a.UID == b.UID && a.GID == b.GID
	if a.Mode() != b.Mode() || !sameOwner || a.Target != b.Target || a.Device() != b.Device() || !maps.Equal(a.Xattrs, b.Xattrs) {
		return false, nil
	}
	if a.Kind != tree.File {
		return true, nil
	}
	return sameContent(a.Content, b.Content)
}

func sameContent(a, b tree.Content) (bool, error) {
	if a.Size() != b.Size() {
		return false, nil
	}
	if stamp := a.Stamp(tree.Whole(a)); !stamp.IsZero() && stamp == b.Stamp(tree.Whole(b)) {
		return true, nil
	}
	at, err := tree.Mismatch(a, b)
	return at < 0, err
}

// ApplyChanges makes the changes that [WriteChanges] stored. The tree's content then refers to them.
func ApplyChanges(t *tree.Tree, stored tree.Content, origin string) error {
	run := &storedRun{Content: stored}
	volume, err := erofs.Read(run)
	if err != nil {
		return err
	}
	run.id = tree.Bytes(volume.UUID).Stamp(tree.Range{Length: int64(len(volume.UUID))})
	changed, removed := volume.Root.Child(changedDir), volume.Root.Child(removedFile)
	if changed == nil || removed == nil {
		return errors.New("the stored changes are damaged")
	}

	list, err := tree.ReadAll(removed.Content)
	if err != nil {
		return err
	}
	for name := range strings.SplitAfterSeq(string(list), "\x00") {
		if name == "" {
			break
		}
		if err := t.Remove(strings.TrimSuffix(name, "\x00")); err != nil {
			return err
		}
	}
	files := &tree.Tree{Root: changed}
	for name, n := range files.All() {
		n.Origin = origin
		if err := carryTime(t, name, n); err != nil {
			return err
		}
	}
	return t.Graft("/", files)
}

// carryTime lets a file keep its mtime if only its metadata has changed, as it would on a disk.
func carryTime(t *tree.Tree, name string, n *tree.Node) error {
	old, _ := t.Lookup(name) // a new path has none
	if old == nil || !old.KeepsTime || old.Kind != tree.File || n.Kind != tree.File {
		return nil
	}
	same, err := sameContent(old.Content, n.Content)
	if same {
		n.Time, n.KeepsTime = old.Time, true
	}
	return err
}

// A storedRun takes its stamps from the id of one run. The cache's key would not do, as a command can give other bytes each time.
type storedRun struct {
	tree.Content
	id tree.Stamp
}

func (s *storedRun) Stamp(r tree.Range) tree.Stamp { return s.id.With(r.Offset, r.Length) }
