package source

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"path/filepath"
	"slices"
	"strings"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/bootproof/bootproof/internal/limits"
	"github.com/bootproof/bootproof/internal/tree"
)

// A container is where the parts of container images are: a folder, an archive or a registry.
type container struct {
	*Reader
	UnpackOptions
	// blob returns a part whose digest it has checked.
	blob func(d v1.Descriptor) (File, error)
}

// A manifest is an image's, or an index of more.
type manifest struct {
	Manifests []v1.Descriptor
	Config    v1.Descriptor
	Layers    []v1.Descriptor
}

func readJSON[T any](f File, err error) (v T, _ error) {
	if err != nil {
		return v, err
	}
	data, err := tree.ReadHead(f, limits.Text)
	if err == nil {
		err = json.Unmarshal(data, &v)
	}
	if err != nil {
		return v, fmt.Errorf("%s: %w", f.Name, err)
	}
	return v, nil
}

// UnpackLayout is Unpack for a folder that is an OCI image layout.
func (r *Reader) UnpackLayout(ctx context.Context, t *tree.Tree, dir string, opts UnpackOptions) (digest string, err error) {
	digest, err = r.unpackLayout(ctx, t, func(name string) (File, error) {
		f, err := r.Open(filepath.Join(dir, name))
		return File{name, f.Content}, err
	}, opts)
	return digest, explain(dir, err)
}

func (r *Reader) unpackLayout(ctx context.Context, t *tree.Tree, open func(name string) (File, error), opts UnpackOptions) (string, error) {
	c := container{r, opts, func(d v1.Descriptor) (File, error) {
		f, err := open(path.Join("blobs", d.Digest.Algorithm, d.Digest.Hex))
		if err != nil {
			return f, err
		}
		return f, r.CheckSHA256(ctx, f, d.Digest.Hex)
	}}
	index, err := readJSON[manifest](open("index.json"))
	if err != nil {
		return "", err
	}
	named, err := withTag(index.Manifests, opts.Tag, func(d v1.Descriptor) []string {
		return []string{d.Annotations["io.containerd.image.name"], d.Annotations["org.opencontainers.image.ref.name"]}
	})
	if err != nil {
		return "", err
	}
	return c.unpackOneOf(ctx, t, named)
}

// withTag returns the images that have a tag. Without one, they must not differ in their tags.
func withTag[T any](images []T, tag string, tagsOf func(T) []string) (chosen []T, err error) {
	var known, distinct []string
	for _, image := range images {
		tags := slices.DeleteFunc(tagsOf(image), func(s string) bool { return s == "" })
		if tag == "" || slices.ContainsFunc(tags, func(s string) bool { return s == tag || strings.HasSuffix(s, ":"+tag) || strings.HasSuffix(s, "/"+tag) }) {
			chosen = append(chosen, image)
		}
		if known = append(known, tags...); len(tags) > 0 && !slices.Contains(distinct, tags[0]) {
			distinct = append(distinct, tags[0])
		}
	}
	switch {
	case len(images) == 0:
		return nil, errors.New("it holds no image")
	case chosen == nil:
		return nil, fmt.Errorf("it has no image with the tag %q; it has %q", tag, known)
	case tag == "" && len(distinct) > 1:
		return nil, fmt.Errorf("it holds several images; set tag to one of %q", distinct)
	}
	return chosen, nil
}

// unpackOneOf goes down through indexes to the image for the architecture, and returns its digest.
func (c container) unpackOneOf(ctx context.Context, t *tree.Tree, candidates []v1.Descriptor) (string, error) {
	const maxIndexes = 8
	for range maxIndexes {
		var others []string
		candidates = slices.DeleteFunc(candidates, func(d v1.Descriptor) bool {
			other := d.Platform != nil && (d.Platform.OS != "linux" || d.Platform.Architecture != string(c.Arch))
			if other {
				others = append(others, d.Platform.String())
			}
			return other
		})
		if len(candidates) == 0 {
			return "", fmt.Errorf("it has no image for linux/%s, only for %q", c.Arch, others)
		}
		if first := candidates[0]; first.Platform == nil && slices.ContainsFunc(candidates, func(d v1.Descriptor) bool { return d.Digest != first.Digest }) {
			return "", errors.New("it holds several images that neither a tag nor a platform tells apart")
		}
		m, err := readJSON[manifest](c.blob(candidates[0]))
		if err != nil {
			return "", err
		}
		if m.Manifests != nil {
			candidates = m.Manifests
			continue
		}
		config, err := readJSON[v1.ConfigFile](c.blob(m.Config))
		if err != nil {
			return "", err
		}
		return candidates[0].Digest.String(), c.applyLayers(ctx, t, &config, len(m.Layers), func(i int) (File, error) {
			f, err := c.blob(m.Layers[i])
			if err != nil {
				return f, err
			}
			return c.decompressed(ctx, f)
		})
	}
	return "", errors.New("its indexes nest too deep")
}

// isSavedImage reports whether an archive is what docker save or skopeo writes, and not a tree of files.
func isSavedImage(members []member) bool {
	has := func(test func(name string) bool) bool {
		return slices.ContainsFunc(members, func(m member) bool { return test(m.name) })
	}
	if has(func(name string) bool { return name == "/oci-layout" }) {
		return true
	}
	i := slices.IndexFunc(members, func(m member) bool { return m.name == "/manifest.json" && m.node != nil && m.node.Kind == tree.File })
	if i < 0 {
		return false
	}
	images, err := readJSON[[]savedImage](File{Content: members[i].node.Content}, nil)
	return err == nil && len(images) > 0 && images[0].Config != ""
}

// A savedImage is an entry of the manifest.json that docker save writes.
type savedImage struct {
	Config           string
	RepoTags, Layers []string
}

func (r *Reader) unpackSaved(ctx context.Context, t *tree.Tree, members []member, opts UnpackOptions) (string, error) {
	files := tree.New()
	if err := addMembers(files, "/", members); err != nil {
		return "", err
	}
	open := func(name string) (File, error) {
		if n, err := files.Resolve(name); err == nil && n.Kind == tree.File {
			return File{name, n.Content}, nil
		}
		return File{}, fmt.Errorf("it lacks %s", name)
	}
	if _, err := open("index.json"); err == nil {
		return r.unpackLayout(ctx, t, open, opts)
	}
	images, err := readJSON[[]savedImage](open("manifest.json"))
	if err == nil {
		images, err = withTag(images, opts.Tag, func(i savedImage) []string { return i.RepoTags })
	}
	if err != nil {
		return "", err
	}
	image := images[0]
	configFile, err := open(image.Config)
	config, err := readJSON[v1.ConfigFile](configFile, err)
	if err != nil {
		return "", err
	}
	if len(config.RootFS.DiffIDs) != len(image.Layers) {
		return "", errors.New("its manifest and its configuration disagree on the layers")
	}
	id, err := r.SHA256(ctx, configFile)
	if err != nil {
		return "", err
	}
	return "sha256:" + id, container{Reader: r, UnpackOptions: opts}.applyLayers(ctx, t, &config, len(image.Layers), func(i int) (f File, err error) {
		if f, err = open(image.Layers[i]); err == nil {
			f, err = r.decompressed(ctx, f)
		}
		if err != nil {
			return f, err
		}
		return f, r.CheckSHA256(ctx, f, config.RootFS.DiffIDs[i].Hex)
	})
}
