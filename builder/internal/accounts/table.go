// Package accounts reads and changes the users and groups of a tree, in /etc/passwd and the files beside it.
package accounts

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"github.com/bootproof/bootproof/internal/suggest"
	"github.com/bootproof/bootproof/internal/tree"
)

// The fields that have the same place in all four files, or in passwd and group.
const (
	nameField = iota
	passwordField
	idField
)

// The other fields of passwd.
const (
	primaryGroupField = iota + 3
	_
	homeField
	shellField
)

// membersField is that of group and of gshadow.
const membersField = 3

// lastChangeField is that of shadow.
const lastChangeField = 2

// A row is the fields of a line.
type row []string

// field returns "" for one that a short line lacks.
func (r row) field(i int) string {
	if i >= len(r) {
		return ""
	}
	return r[i]
}

func (r row) number(i int) (uint32, bool) { return parseID(r.field(i)) }

func (r row) members() []string {
	return strings.FieldsFunc(r.field(membersField), func(c rune) bool { return c == ',' })
}

func parseID(text string) (uint32, bool) {
	id, err := strconv.ParseUint(text, 10, 32)
	return uint32(id), err == nil
}

// A table is one of the files. Lines that it does not change keep their bytes.
type table struct {
	path string
	// node is nil if the tree has no such file.
	node    *tree.Node
	rows    []row
	changed bool
}

func readTable(t *tree.Tree, path string) (*table, error) {
	n, err := t.Resolve(path)
	if errors.Is(err, fs.ErrNotExist) {
		return &table{path: path}, nil
	}
	if err != nil {
		return nil, err
	}
	if n.Kind != tree.File {
		return nil, fmt.Errorf("%s is a %s", path, n.Kind)
	}
	text, err := tree.ReadAll(n.Content)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	read := &table{path: path, node: n}
	for line := range strings.Lines(string(text)) {
		read.rows = append(read.rows, strings.Split(strings.TrimSuffix(line, "\n"), ":"))
	}
	return read, nil
}

// byName returns nil if there is no such row.
func (t *table) byName(name string) row { return t.find(nameField, name) }

func (t *table) byID(id uint32) row { return t.find(idField, fmt.Sprint(id)) }

func (t *table) find(field int, value string) row {
	for _, r := range t.rows {
		if r.field(field) == value {
			return r
		}
	}
	return nil
}

func (t *table) add(fields ...string) {
	t.rows, t.changed = append(t.rows, fields), true
}

// set changes a field of a row, if there is one of that name.
func (t *table) set(name string, field int, value string) {
	i := slices.IndexFunc(t.rows, func(r row) bool { return r.field(nameField) == name })
	if i < 0 {
		return
	}
	for len(t.rows[i]) <= field {
		t.rows[i] = append(t.rows[i], "")
	}
	t.rows[i][field], t.changed = value, true
}

// firstOrdinaryID is where distributions start the ids of people.
const firstOrdinaryID = 1000

func (t *table) freeID() uint32 {
	id := uint32(firstOrdinaryID)
	for t.byID(id) != nil {
		id++
	}
	return id
}

// lacks returns the error for a name that the table does not have.
func (t *table) lacks(kind, name string) error {
	if t.node == nil && t.rows == nil {
		return fmt.Errorf("the tree has no %s at this step, and so no %s %q", t.path, kind, name)
	}
	var names []string
	for _, r := range t.rows {
		names = append(names, r.field(nameField))
	}
	return fmt.Errorf("the tree's %s has no %s %q at this step%s", t.path, kind, name, suggest.Hint(name, names))
}

// write puts a changed table in the tree. The file keeps its metadata, and a new one gets perm.
func (t *table) write(files *tree.Tree, perm uint16, origin string) error {
	if !t.changed {
		return nil
	}
	var text strings.Builder
	for _, r := range t.rows {
		text.WriteString(strings.Join(r, ":") + "\n")
	}
	n := &tree.Node{Kind: tree.File, Perm: perm, Content: tree.Bytes(text.String()), Origin: origin}
	if t.node == nil {
		return files.Put(t.path, n)
	}
	n.Perm, n.UID, n.GID, n.Xattrs = t.node.Perm, t.node.UID, t.node.GID, t.node.Xattrs
	realPath, err := files.RealPath(t.path)
	if err != nil {
		return err
	}
	return files.Put(realPath, n)
}
