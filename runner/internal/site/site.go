// Package site puts together the tree of files that machines netboot from.
package site

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"

	"github.com/bootproof/bootproof/internal/format/erofs"
	"github.com/bootproof/bootproof/internal/rules/bootenv"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// A Tree has the files of any number of sites. The zero value has none.
type Tree struct {
	tree     *tree.Tree
	rendered []specs.SiteFile
	media    []*os.File
	// payloads are the kernels and initrds that sites need, by the paths that they are served at.
	payloads map[string]tree.Content
}

// Render adds only what comes from a site's templates, which needs nothing built.
func (t *Tree) Render(site *specs.Site) error {
	_, err := t.render(site, nil)
	return err
}

// Add adds all of a site, whose artifacts have been built into out, and returns the path of its loader.
func (t *Tree) Add(site *specs.Site, out string) (loader string, err error) {
	if _, err := t.mount("/", site.Loaders, out); err != nil {
		return "", err
	}
	media, err := t.mount(site.MediaDir, site.Media, out)
	if err != nil {
		return "", err
	}
	if err := t.keepPayloads(site, media); err != nil {
		return "", err
	}
	return t.render(site, func(name string) bool { _, err := media.Resolve(name); return err == nil })
}

// keepPayloads notes a site's kernel and initrds, and refuses media that have replaced those of an earlier site.
func (t *Tree) keepPayloads(site *specs.Site, media *tree.Tree) error {
	if site.Media == nil {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(t.payloads)) {
		same, err := t.serves(name, t.payloads[name])
		if err != nil {
			return err
		}
		if !same {
			return fmt.Errorf("two machines need different files at %s; serve them apart, or give each ISO an OS name of its own", name)
		}
	}
	if t.payloads == nil {
		t.payloads = map[string]tree.Content{}
	}
	for _, name := range site.Media.Needs {
		if n, err := media.Resolve(name); err == nil && n.Kind == tree.File {
			t.payloads[path.Join(site.MediaDir, name)] = n.Content
		}
	}
	return nil
}

// serves reports whether the tree has a file with that content, or a template's file in its place.
func (t *Tree) serves(name string, want tree.Content) (bool, error) {
	if slices.ContainsFunc(t.rendered, func(f specs.SiteFile) bool { return f.Path == name }) {
		return true, nil
	}
	n, _ := t.Files().Resolve(name)
	if n == nil || n.Kind != tree.File {
		return false, nil
	}
	at, err := tree.Mismatch(n.Content, want)
	return at < 0, err
}

// Files returns all that has been added.
func (t *Tree) Files() *tree.Tree {
	if t.tree == nil {
		t.tree = tree.New()
	}
	return t.tree
}

func (t *Tree) mount(dir string, m *specs.Media, out string) (*tree.Tree, error) {
	if m == nil {
		return tree.New(), nil
	}
	f, err := os.Open(filepath.Join(out, m.File()))
	if err != nil {
		return nil, err
	}
	t.media = append(t.media, f)
	content, err := tree.OpenFile(f, tree.Stamp{})
	if err != nil {
		return nil, err
	}
	volume, err := erofs.Read(content)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.Name(), err)
	}
	return volume.Tree, t.Files().Graft(dir, volume.Tree)
}

// render lets machines share a file if it is the same for them. A template wins over a file of an ISO.
func (t *Tree) render(site *specs.Site, inMedia func(string) bool) (string, error) {
	files, loader, err := site.Render(inMedia)
	if err != nil {
		return "", err
	}
	for _, f := range files {
		if !slices.ContainsFunc(t.rendered, func(o specs.SiteFile) bool { o.Origin = f.Origin; return o == f }) {
			t.rendered = append(t.rendered, f)
		}
	}
	if err := bootenv.CheckOverlap(t.rendered); err != nil {
		return "", fmt.Errorf("machines that are served together need their own addresses and MACs, and one provisioner:\n%w", err)
	}
	for _, f := range t.rendered {
		n := tree.NewFile(tree.Bytes(f.Contents), f.Origin)
		if f.Link != "" {
			target, _ := filepath.Rel(path.Dir(f.Path), f.Link) // both are absolute
			n = &tree.Node{Kind: tree.Symlink, Perm: 0o777, Target: target}
		}
		if err := t.Files().Put(f.Path, n); err != nil {
			return "", fmt.Errorf("%s: %w", f.Origin, err)
		}
	}
	return loader, nil
}

// Close releases the media.
func (t *Tree) Close() (err error) {
	for _, f := range t.media {
		err = errors.Join(err, f.Close())
	}
	t.media = nil
	return err
}
