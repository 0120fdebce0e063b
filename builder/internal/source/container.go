package source

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"path/filepath"
	"regexp"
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

// An imageManifest is an image's, or an index of more.
type imageManifest struct {
	SchemaVersion int
	Manifests     []v1.Descriptor
	Config        v1.Descriptor
	Layers        []v1.Descriptor
}

// An imageConfig is what is used of an image's configuration.
type imageConfig struct {
	platform
	Config struct{ Env []string }
	RootFS struct {
		DiffIDs []v1.Hash `json:"diff_ids"`
	}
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

// An opener opens a file of a layout by its name there.
type opener func(name string) (File, error)

// UnpackLayout is Unpack for a folder that is an OCI image layout.
func (r *Reader) UnpackLayout(ctx context.Context, t *tree.Tree, dir string, opts UnpackOptions) (digest string, err error) {
	digest, err = r.unpackLayout(ctx, t, func(name string) (File, error) {
		f, err := r.open(filepath.Join(dir, name), checkRegular)
		return File{name, f.Content}, err
	}, opts)
	return digest, explain(dir, err)
}

func (r *Reader) unpackLayout(ctx context.Context, t *tree.Tree, open opener, opts UnpackOptions) (string, error) {
	c := container{r, opts, func(d v1.Descriptor) (File, error) {
		f, err := open(path.Join("blobs", d.Digest.Algorithm, d.Digest.Hex))
		if err != nil {
			return f, err
		}
		return f, r.CheckSHA256(ctx, f, d.Digest.Hex)
	}}
	index, err := readJSON[imageManifest](open("index.json"))
	if err != nil {
		return "", err
	}
	named, err := withTag(slices.DeleteFunc(index.Manifests, isAttachment), opts.Tag, tagsOf)
	if err != nil {
		return "", err
	}
	return c.unpackOneOf(ctx, t, named)
}

func tagsOf(d v1.Descriptor) []string {
	tags := []string{d.Annotations["io.containerd.image.name"], d.Annotations["org.opencontainers.image.ref.name"]}
	return slices.DeleteFunc(tags, func(tag string) bool { return tag == "" })
}

// signatureTag matches the tags under which cosign keeps what it says about an image.
var signatureTag = regexp.MustCompile(`(^|:)sha256-[0-9a-f]{64}(\.\w+)?$`)

// isAttachment reports whether an entry of an index is something about an image, such as a signature or an attestation.
func isAttachment(d v1.Descriptor) bool {
	switch {
	case d.MediaType != "" && !d.MediaType.IsImage() && !d.MediaType.IsIndex() && !d.MediaType.IsSchema1():
		return true
	case d.Annotations["vnd.docker.reference.type"] != "" || d.Annotations["io.containerd.manifest.subject"] != "":
		return true
	case d.Annotations["kind"] == "dev.cosignproject.cosign/sigs" || d.Annotations["kind"] == "dev.cosignproject.cosign/atts":
		return true
	}
	return slices.ContainsFunc(tagsOf(d), signatureTag.MatchString)
}

// A search goes down through indexes, and gathers their images.
type search struct {
	container
	found []candidate
	// visits bounds the work on indexes that name one another many times.
	visits int
}

const (
	maxIndexDepth = 8
	maxVisits     = 1000
)

// visit takes the tags of the outermost entry that led to d.
func (s *search) visit(d v1.Descriptor, tags []string, depth int) error {
	stated := d.Platform != nil && d.Platform.Architecture != ""
	image := candidate{id: d.Digest.String(), tags: tags, stated: stated, descriptor: d}
	if stated {
		image.platform = platform{OS: d.Platform.OS, Architecture: d.Platform.Architecture, Variant: d.Platform.Variant}
	}
	// A manifest is read only if its entry leaves a doubt, as a registry counts each and an archive may lack it.
	if stated && (d.MediaType.IsImage() || !image.isLinuxOn(s.Arch)) {
		s.found = append(s.found, image)
		return nil
	}

	s.visits++
	if depth > maxIndexDepth || s.visits > maxVisits {
		return errors.New("its indexes nest too deep, or are too many")
	}
	m, err := s.manifest(d)
	if err != nil {
		return err
	}
	if m.Manifests != nil {
		for _, entry := range slices.DeleteFunc(m.Manifests, isAttachment) {
			if entry.Platform == nil {
				entry.Platform = d.Platform
			}
			if err := s.visit(entry, tags, depth+1); err != nil {
				return err
			}
		}
		return nil
	}
	if isArtifact(m) {
		return nil
	}
	if !stated {
		config, err := readJSON[imageConfig](s.blob(m.Config))
		if err != nil {
			return err
		}
		image.platform = config.platform
	}
	s.found = append(s.found, image)
	return nil
}

// isArtifact reports whether a manifest is of something other than files: a chart, an SBOM or a signature.
func isArtifact(m imageManifest) bool {
	isArchive := func(layer v1.Descriptor) bool {
		return layer.MediaType == "" || strings.Contains(string(layer.MediaType), "tar")
	}
	return len(m.Layers) > 0 && !slices.ContainsFunc(m.Layers, isArchive) && m.Config.MediaType != "" && !m.Config.MediaType.IsConfig()
}

func (c container) manifest(d v1.Descriptor) (imageManifest, error) {
	m, err := readJSON[imageManifest](c.blob(d))
	switch {
	case err != nil || m.Manifests != nil:
		return m, err
	case m.SchemaVersion == 1:
		return m, errors.New("its manifest is in Docker's schema 1; convert it with skopeo copy --format oci")
	case m.Config.Digest == v1.Hash{}:
		return m, fmt.Errorf("%s is neither the manifest of an image nor an index", d.Digest)
	}
	return m, nil
}

// unpackOneOf unpacks the image for the architecture that some entries lead to, and returns its digest.
func (c container) unpackOneOf(ctx context.Context, t *tree.Tree, entries []v1.Descriptor) (string, error) {
	s := search{container: c}
	for _, d := range entries {
		if err := s.visit(d, tagsOf(d), 0); err != nil {
			return "", err
		}
	}
	image, err := c.choose(s.found)
	if err != nil {
		return "", err
	}
	m, err := c.manifest(image.descriptor)
	if err != nil {
		return "", err
	}
	config, err := readJSON[imageConfig](c.blob(m.Config))
	if err != nil {
		return "", err
	}
	return image.id, c.applyLayers(ctx, t, config, len(m.Layers), func(i int) (File, error) {
		if strings.HasSuffix(string(m.Layers[i].MediaType), "+encrypted") {
			return File{}, errors.New("it is encrypted; decrypt the image with skopeo copy --decryption-key")
		}
		f, err := c.blob(m.Layers[i])
		if err != nil {
			return f, err
		}
		return c.decompressed(ctx, f)
	})
}
