package source

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/bootproof/bootproof/internal/tree"
)

// A savedImage is an entry of the manifest.json that docker save writes.
type savedImage struct {
	Config           string
	RepoTags, Layers []string
}

// repositories is the list that docker save wrote before version 1.10: the id of each image's top layer, by name and tag.
type repositories map[string]map[string]string

// isSavedImage reports whether an archive is what docker save or skopeo writes, and not a tree of files.
func isSavedImage(members []member) bool {
	find := func(name string) (File, error) {
		for _, m := range members {
			if m.name == name && m.node != nil && m.node.Kind == tree.File {
				return File{name, m.node.Content}, nil
			}
		}
		return File{}, errors.New("it is missing")
	}
	if _, err := find("/oci-layout"); err == nil {
		return true
	}
	images, err := readJSON[[]savedImage](find("/manifest.json"))
	if err == nil && len(images) > 0 && images[0].Config != "" {
		return true
	}
	names, _ := readJSON[repositories](find("/repositories")) // any other file of that name lists nothing
	images = names.images()
	if len(images) == 0 {
		return false
	}
	_, err = find("/" + images[0].Config)
	return err == nil
}

// images returns an image for each tag, without its layers.
func (names repositories) images() (images []savedImage) {
	for _, name := range slices.Sorted(maps.Keys(names)) {
		for _, tag := range slices.Sorted(maps.Keys(names[name])) {
			images = append(images, savedImage{Config: names[name][tag] + "/json", RepoTags: []string{name + ":" + tag}})
		}
	}
	return images
}

// A savedArchive is the files that docker save or skopeo wrote.
type savedArchive struct {
	container
	files *tree.Tree
}

func (a savedArchive) open(name string) (File, error) {
	n, err := a.files.Resolve(name)
	if err != nil {
		return File{}, fmt.Errorf("it lacks %s", name)
	}
	if n.Kind != tree.File {
		return File{}, fmt.Errorf("its %s is a %s", name, n.Kind)
	}
	return File{name, n.Content}, nil
}

func (r *Reader) unpackSaved(ctx context.Context, t *tree.Tree, members []member, opts UnpackOptions) (string, error) {
	a := savedArchive{container{Reader: r, UnpackOptions: opts}, tree.New()}
	if err := addMembers(a.files, "/", members); err != nil {
		return "", err
	}
	hasList := exists(a.files, "manifest.json")
	if exists(a.files, "index.json") {
		// An empty index beside manifest.json leaves only that to go by.
		index, err := readJSON[imageManifest](a.open("index.json"))
		if err != nil || len(index.Manifests) > 0 || !hasList {
			return r.unpackLayout(ctx, t, a.open, opts)
		}
	}
	if !hasList && exists(a.files, "repositories") {
		return a.unpackChain(ctx, t)
	}
	images, err := readJSON[[]savedImage](a.open("manifest.json"))
	if err != nil {
		return "", err
	}
	image, config, err := a.chooseSaved(ctx, images)
	if err != nil {
		return "", err
	}
	layers := image.saved.Layers
	if len(config.RootFS.DiffIDs) != len(layers) {
		return "", errors.New("its manifest and its configuration disagree on the layers")
	}
	return image.id, a.applyLayers(ctx, t, config, len(layers), func(i int) (File, error) {
		f, err := a.openLayer(ctx, layers[i])
		if err != nil {
			return f, err
		}
		return f, r.CheckSHA256(ctx, f, config.RootFS.DiffIDs[i].Hex)
	})
}

func (a savedArchive) openLayer(ctx context.Context, name string) (File, error) {
	f, err := a.open(name)
	if err != nil {
		return f, err
	}
	return a.decompressed(ctx, f)
}

// chooseSaved returns the image with the tag and for the architecture. Its id is the digest of its configuration.
func (a savedArchive) chooseSaved(ctx context.Context, images []savedImage) (chosen candidate, config imageConfig, err error) {
	images, err = withTag(images, a.Tag, func(image savedImage) []string { return image.RepoTags })
	if err != nil {
		return chosen, config, err
	}
	if len(images) > maxVisits {
		return chosen, config, fmt.Errorf("it holds over %d images; set tag", maxVisits)
	}
	var all []candidate
	for _, image := range images {
		f, err := a.open(image.Config)
		config, err := readJSON[imageConfig](f, err)
		if err != nil {
			return chosen, config, err
		}
		digest, err := a.SHA256(ctx, f)
		if err != nil {
			return chosen, config, err
		}
		all = append(all, candidate{platform: config.platform, id: "sha256:" + digest, tags: image.RepoTags, saved: image})
	}
	chosen, err = a.choose(all)
	if err != nil {
		return chosen, config, err
	}
	config, err = readJSON[imageConfig](a.open(chosen.saved.Config))
	return chosen, config, err
}

// unpackChain unpacks the oldest format, in which each layer is a folder that names its parent, and nothing has a digest.
func (a savedArchive) unpackChain(ctx context.Context, t *tree.Tree) (string, error) {
	const maxLayers = 1000
	names, err := readJSON[repositories](a.open("repositories"))
	if err != nil {
		return "", err
	}
	image, config, err := a.chooseSaved(ctx, names.images())
	if err != nil {
		return "", err
	}
	var layers []string
	for id := strings.TrimSuffix(image.saved.Config, "/json"); id != ""; {
		layer, err := readJSON[struct{ Parent string }](a.open(id + "/json"))
		if err != nil {
			return "", err
		}
		if len(layers) == maxLayers {
			return "", fmt.Errorf("its layers form a loop, or are over %d", maxLayers)
		}
		layers = slices.Insert(layers, 0, id+"/layer.tar")
		id = layer.Parent
	}
	return image.id, a.applyLayers(ctx, t, config, len(layers), func(i int) (File, error) { return a.openLayer(ctx, layers[i]) })
}
