package source

import (
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/bootproof/bootproof/internal/arch"
)

// A platform is what a container image runs on. Any field may be empty.
type platform struct{ OS, Architecture, Variant string }

func (p platform) String() string { return path.Join(p.OS, p.Architecture, p.Variant) }

// isFor also takes the GNU name of an architecture, as container runtimes do.
func (p platform) isFor(a arch.Arch) bool {
	return p.Architecture == "" || p.Architecture == string(a) || p.Architecture == arch.NamesOf(a).GNU
}

func (p platform) isLinuxOn(a arch.Arch) bool { return (p.OS == "" || p.OS == "linux") && p.isFor(a) }

// demands returns "" for a variant that every processor of the architecture runs. The others sort by how much they need.
func (p platform) demands() string {
	variant := strings.TrimSuffix(strings.TrimPrefix(p.Variant, "v"), ".0")
	if variant == "1" || variant == "8" { // amd64/v1 and arm64/v8
		return ""
	}
	return variant
}

// A candidate is one of the images that a layout, an archive or a registry has.
type candidate struct {
	platform
	// id is equal for two names of one image.
	id   string
	tags []string
	// stated says that a list gives the image for its platform. Of several such, the first counts.
	stated bool

	// One of these leads to its layers.
	descriptor v1.Descriptor
	saved      savedImage
}

// tag returns the image's first tag, or "".
func (image candidate) tag() string {
	if len(image.tags) == 0 {
		return ""
	}
	return image.tags[0]
}

// withTag returns the images that have a tag, or all if that is empty. A tag in full wins over the end of one.
func withTag[T any](images []T, tag string, tagsOf func(T) []string) ([]T, error) {
	if len(images) == 0 {
		return nil, errors.New("it holds no image")
	}
	if tag == "" {
		return images, nil
	}
	for _, matches := range []func(have, want string) bool{isSameReference, endsWithTag} {
		chosen := slices.DeleteFunc(slices.Clone(images), func(image T) bool {
			return !slices.ContainsFunc(tagsOf(image), func(have string) bool { return matches(have, tag) })
		})
		if len(chosen) > 0 {
			return chosen, nil
		}
	}
	var known []string
	for _, image := range images {
		known = append(known, tagsOf(image)...)
	}
	return nil, fmt.Errorf("it has no image with the tag %q; it has %q", tag, known)
}

// isSameReference knows that a short name stands for one with the default registry and tag.
func isSameReference(have, want string) bool {
	a, errA := name.ParseReference(have)
	b, errB := name.ParseReference(want)
	return have == want || errA == nil && errB == nil && a.Name() == b.Name()
}

func endsWithTag(have, want string) bool {
	return strings.HasSuffix(have, ":"+want) || strings.HasSuffix(have, "/"+want)
}

// choose returns the image for the architecture that asks the least of the processor.
func (c container) choose(all []candidate) (candidate, error) {
	fitting := slices.DeleteFunc(slices.Clone(all), func(image candidate) bool { return !image.isLinuxOn(c.Arch) })
	switch {
	case len(all) == 0:
		return candidate{}, errors.New("it holds no image")
	case len(all) == 1 && !all[0].stated:
		return all[0], nil // its configuration is checked when it is unpacked
	case len(fitting) == 0:
		var others []string
		for _, image := range all {
			others = append(others, image.String())
		}
		return candidate{}, fmt.Errorf("it has no image for linux/%s, only for %q", c.Arch, others)
	}
	best := slices.MinFunc(fitting, func(a, b candidate) int { return strings.Compare(a.demands(), b.demands()) })
	if err := c.checkAlone(best, all); err != nil {
		return candidate{}, err
	}
	if best.demands() != "" {
		c.Warn(fmt.Sprintf("%s: it has no image for every %s processor, so that for %s is taken", c.Origin, c.Arch, best.platform))
	}
	return best, nil
}

// checkAlone reports another image that would do as well as the best.
func (c container) checkAlone(best candidate, all []candidate) error {
	// Images that no list gives for a platform were put together by their tags, so only a tag chooses among them.
	rivals := slices.DeleteFunc(slices.Clone(all), func(image candidate) bool { return image.stated && !image.isLinuxOn(c.Arch) })
	tags, tagsOfBest := map[string]bool{}, map[string]bool{}
	for _, image := range rivals {
		if image.id == best.id {
			tagsOfBest[image.tag()] = true
		}
		if image.tag() != "" {
			tags[image.tag()] = true
		}
	}
	// The variants of an image are all under its tag. One under another tag is another image.
	underOtherTag := slices.ContainsFunc(rivals, func(image candidate) bool { return !tagsOfBest[image.tag()] })
	alike := slices.ContainsFunc(rivals, func(image candidate) bool {
		return image.id != best.id && !image.stated && image.isLinuxOn(c.Arch) && image.demands() == best.demands()
	})
	isFromManifestJSON := best.saved.Config != ""
	switch {
	case underOtherTag && c.Tag == "" && len(tags) > 1:
		return fmt.Errorf("it holds several images; set tag to one of %q", slices.Sorted(maps.Keys(tags)))
	case alike && !isFromManifestJSON:
		return errors.New("it holds several images that neither a tag nor a platform tells apart")
	case alike || underOtherTag:
		c.Warn(fmt.Sprintf("%s: several of its images would do, so the first is taken: %s %s", c.Origin, best.id, best.tag()))
	}
	return nil
}
