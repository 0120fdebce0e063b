package source

import (
	"context"
	"fmt"
	"path"
	"strings"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/bootproof/bootproof/internal/tree"
)

// The marks of the OCI image specification. The library's own Extract loses hard links.
const (
	whiteoutPrefix = ".wh."
	opaqueWhiteout = ".wh..wh..opq"
)

// applyLayers builds the image in a tree of its own, so that its whiteouts cannot remove what earlier steps added.
func (c container) applyLayers(ctx context.Context, t *tree.Tree, config *v1.ConfigFile, count int, layer func(int) (File, error)) error {
	if config.Architecture != "" && config.Architecture != string(c.Arch) {
		return fmt.Errorf("it is for %s, and the image is for %s", config.Architecture, c.Arch)
	}
	if c.Environment != nil {
		c.Environment(config.Config.Env)
	}
	root := tree.New()
	for i := range count {
		var members []member
		f, err := layer(i)
		if err == nil && f.Size() > 0 {
			members, err = c.readTar(ctx, f, c.Origin)
		}
		if err == nil {
			err = applyLayer(root, members)
		}
		if err != nil {
			return explain(fmt.Sprint("layer ", i+1), err)
		}
	}
	return t.Graft(c.Dest, root)
}

// applyLayer takes whiteouts first: wherever they stand in a layer, they hide only what lies below it.
func applyLayer(t *tree.Tree, members []member) error {
	for _, m := range members {
		dir, base := path.Split(m.name)
		if n, err := t.Resolve(dir); base == opaqueWhiteout && err == nil {
			n.Clear()
		} else if hidden, ok := strings.CutPrefix(base, whiteoutPrefix); ok && strings.Trim(hidden, ".") != "" {
			_ = t.Remove(dir + hidden) // it need not exist
		}
	}
	for _, m := range members {
		if strings.Contains(m.name, "/"+whiteoutPrefix) {
			continue
		}
		// Only two directories merge. Anything else replaces what was there.
		if old, err := t.Lookup(m.name); err == nil && m.name != m.linkTo && (old.Kind != tree.Dir || m.node == nil || m.node.Kind != tree.Dir) {
			if err := t.Remove(m.name); err != nil {
				return err
			}
		}
		if err := m.addTo(t, "/"); err != nil {
			return err
		}
	}
	return nil
}
