package builder

import (
	"cmp"
	"context"
	"encoding/gob"
	"fmt"
	"os"
	"strings"
	"sync"

	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/cache"
	"github.com/bootproof/bootproof/internal/layout"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// input opens a file that a block reads, and builds or downloads it first if need be.
func (b *build) input(ctx context.Context, in specs.Input) (f source.File, err error) {
	switch {
	case in.Artifact != nil:
		p, err := b.artifact(ctx, in.Artifact)
		if err != nil {
			return f, err
		}
		return source.File{Name: p.record.File, Content: p.image}, nil
	case in.Tree != nil:
		return b.fileInTree(ctx, in)
	case in.URL != "":
		f, err = b.sources.Download(ctx, in.String(), in.URL, in.SHA256)
	default:
		if err = b.checkNotOutput(in.Path); err == nil {
			f, err = b.sources.Open(in.Path)
		}
		if err == nil && in.SHA256 != "" {
			err = b.sources.CheckSHA256(ctx, f, in.SHA256)
		}
	}
	if err != nil {
		return f, err
	}
	return f, cmp.Or(b.checkNotKey(f.Name, f), b.noteFile(ctx, in, f))
}

// fileInTree returns the one file of a tree that an input's pattern matches.
func (b *build) fileInTree(ctx context.Context, in specs.Input) (source.File, error) {
	t, err := b.tree(ctx, in.Tree)
	if err != nil {
		return source.File{}, err
	}
	matches := t.Glob(in.InTree)
	if len(matches) == 0 {
		return source.File{}, fmt.Errorf("%s has no %s", in.Tree.Address(), in.InTree)
	}
	if len(matches) > 1 {
		return source.File{}, fmt.Errorf("%s matches several files; name one of %s", in, strings.Join(matches, ", "))
	}
	n, err := t.Resolve(matches[0])
	if err != nil {
		return source.File{}, fmt.Errorf("%s: %w", in, err)
	}
	if n.Kind != tree.File {
		return source.File{}, fmt.Errorf("%s is a %s; want a file", in, n.Kind)
	}
	return source.File{Name: matches[0], Content: n.Content}, nil
}

// planCopy also describes the filesystem in the image, if the spec built it.
func (b *build) planCopy(ctx context.Context, in specs.Input) (image *layout.Image, described *manifest.Filesystem, err error) {
	f, err := b.input(ctx, in)
	if err != nil {
		return nil, nil, err
	}
	if p := b.artifacts[in.Artifact].value; p != nil {
		described = p.record.Filesystem
	}
	image, err = layout.Of(f.Content)
	return image, described, err
}

// program returns the digest of this program, which is in the key of all that its writers make, as they may change.
func (b *build) program(ctx context.Context) (string, error) {
	if b.sources.Cache == nil {
		return "", nil
	}
	self, err := b.sources.Open("/proc/self/exe")
	if err != nil {
		return "", err
	}
	return b.sources.SHA256(ctx, self)
}

// outline returns what plan makes of t by a recipe. If nothing has changed, plan runs only when the image is read.
func (b *build) outline(ctx context.Context, recipe string, t *tree.Tree, plan func() (*layout.Image, error)) (*layout.Image, error) {
	plan = sync.OnceValues(plan)
	encode := func() (string, error) { return encodeOutline(ctx, plan) }
	program, err := b.program(ctx)
	if err != nil {
		return nil, err
	}
	// A build with no cache goes by the outline too, as where it has data decides the blocks of a qcow2, a VHDX and a block map.
	var note string
	if b.results.Cache == nil {
		note, err = encode()
	} else {
		note, err = b.sources.Memo("outline "+program+recipe, t.Stamp(), encode)
	}
	if err != nil {
		return nil, err
	}
	var o layout.Outline
	if err := gob.NewDecoder(strings.NewReader(note)).Decode(&o); err != nil {
		return nil, err
	}
	return o.Image(plan), nil
}

func encodeOutline(ctx context.Context, plan func() (*layout.Image, error)) (string, error) {
	image, err := plan()
	if err != nil {
		return "", err
	}
	if err := image.Check(); err != nil {
		return "", err
	}
	o, err := image.Outline(ctx)
	if err != nil {
		return "", err
	}
	var note strings.Builder
	err = gob.NewEncoder(&note).Encode(o)
	return note.String(), err
}

// derive returns what write makes of t, which is slow. The cache keeps it under the content of t and the recipe.
func (b *build) derive(ctx context.Context, recipe string, t *tree.Tree, write func(*os.File) error) (*layout.Image, error) {
	var key cache.Key
	if b.results.Cache != nil {
		program, err := b.program(ctx)
		if err != nil {
			return nil, err
		}
		content, err := b.digestOf(ctx, t)
		if err != nil {
			return nil, err
		}
		key = cache.Built.Key(program, recipe, content)
	}
	c, err := b.results.Derive(ctx, key, write)
	if err != nil {
		return nil, err
	}
	return layout.Padded(c, c.Size()), nil
}

// digestOf identifies a tree by its content, for a key of the cache. It reads the files only if their stamps are new.
func (b *build) digestOf(ctx context.Context, t *tree.Tree) (string, error) {
	program, err := b.program(ctx)
	if err != nil {
		return "", err
	}
	return b.sources.Memo("tree "+program, t.Stamp(), func() (string, error) {
		digest, err := t.Digest(ctx)
		return string(digest[:]), err
	})
}

// alone returns a tree for derive that holds one file.
func alone(c tree.Content) *tree.Tree {
	t := tree.New()
	_ = t.Add(t.Root, "file", tree.NewFile(c, "")) // an empty tree has room
	return t
}
