package accounts

import (
	"path"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/tree"
)

// noHome is what Debian gives an account that has no home.
const noHome = "/nonexistent"

// furnishHome makes a user's home if it is missing, and adds keys to its authorized_keys.
func (db *database) furnishHome(user row, keys []string) error {
	uid, _ := user.number(idField)
	gid, _ := user.number(primaryGroupField)
	h := home{database: db, path: user.field(homeField), uid: uid, gid: gid}
	if !db.tree.IsDir(h.path) && h.path != noHome {
		if err := h.create(); err != nil {
			return err
		}
	}
	if keys == nil {
		return nil
	}
	return h.authorize(keys)
}

type home struct {
	*database
	path     string
	uid, gid uint32
}

// create copies /etc/skel, as useradd does.
func (h home) create() error {
	files := tree.New()
	if skeleton, err := h.tree.Resolve("/etc/skel"); err == nil && skeleton.Kind == tree.Dir {
		if err := files.Graft("/", &tree.Tree{Root: skeleton}); err != nil {
			return err
		}
	}
	for _, n := range files.All() {
		n.UID, n.GID, n.Origin = h.uid, h.gid, h.origin
	}
	files.Root.Perm = 0o700
	return h.tree.Graft(h.path, files)
}

func (h home) authorize(keys []string) error {
	dir := path.Join(h.path, ".ssh")
	if !h.tree.IsDir(dir) {
		if err := h.tree.Put(dir, &tree.Node{Kind: tree.Dir, Perm: 0o700, UID: h.uid, GID: h.gid, Origin: h.origin}); err != nil {
			return err
		}
	}
	file := path.Join(dir, "authorized_keys")
	var lines []string
	if earlier, err := h.tree.Resolve(file); err == nil && earlier.Kind == tree.File {
		text, err := tree.ReadAll(earlier.Content)
		if err != nil {
			return err
		}
		lines = strings.FieldsFunc(string(text), func(c rune) bool { return c == '\n' })
	}
	for _, key := range keys {
		if !slices.Contains(lines, key) {
			lines = append(lines, key)
		}
	}
	content := tree.Bytes(strings.Join(lines, "\n") + "\n")
	return h.tree.Put(file, &tree.Node{Kind: tree.File, Perm: 0o600, UID: h.uid, GID: h.gid, Content: content, Origin: h.origin})
}
