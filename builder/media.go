package builder

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"

	"github.com/bootproof/bootproof/internal/format/erofs"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/suggest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// planMedia chooses erofs, whose files the runner can serve from where they lie.
func (b *build) planMedia(ctx context.Context, m *specs.Media) (*layout.Image, error) {
	t, err := b.mediaTree(ctx, m)
	if err != nil {
		return nil, err
	}
	return erofs.Plan(t, erofs.Options{Time: b.spec.Image.Epoch})
}

func (b *build) planMediaFile(ctx context.Context, f *specs.MediaFile) (*layout.Image, error) {
	t, err := b.mediaTree(ctx, f.Media)
	if err != nil {
		return nil, err
	}
	n, _ := t.Resolve(f.Path) // it is among the media's needs
	return layout.Of(n.Content)
}

func (b *build) mediaTree(ctx context.Context, m *specs.Media) (*tree.Tree, error) {
	if m.Missing != "" {
		return nil, blamedError{errors.New(m.Missing)}
	}
	t, err := b.ownTree(ctx, m.Tree)
	if err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(m.Kernels)) {
		k, err := b.kernel(ctx, m.Kernels[name])
		if err == nil {
			err = t.Put(name, tree.NewFile(k.Image, ""))
		}
		if err != nil {
			return nil, err
		}
	}
	for _, stock := range stockLoaders(m) {
		if _, err := t.Lookup(stock.Name); err == nil {
			continue
		}
		f, err := b.stockProgram(ctx, stock.EFIProgram, stock.Arch)
		if err == nil {
			err = t.Put(stock.Name, tree.NewFile(f.Content, ""))
		}
		if err != nil {
			return nil, fmt.Errorf("the loader %s: %w; supply it in a provisioner's files, or choose another", stock.Name, err)
		}
	}
	for _, name := range m.Needs {
		if n, err := t.Resolve(name); err != nil || n.Kind != tree.File {
			return nil, fmt.Errorf("the ISO of %s has no file %q%s", m.Name, name, similarPath(t, name))
		}
	}
	return t, nil
}

// stockLoaders returns the files of the distribution's that media need.
func stockLoaders(m *specs.Media) []host.LoaderFile {
	return slices.Concat(host.NetbootLoader(m.Loader), host.NetbootLoader(m.IPXELoader))
}

func similarPath(t *tree.Tree, wanted string) string {
	var all []string
	namesake := ""
	for name, n := range t.All() {
		if n.Kind == tree.File {
			if all = append(all, name[1:]); path.Base(name) == path.Base(wanted) {
				namesake = cmp.Or(namesake, fmt.Sprintf("; did you mean %q?", name[1:]))
			}
		}
	}
	return cmp.Or(namesake, suggest.Hint(wanted, all))
}
