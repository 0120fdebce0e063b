package builder

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/inspect"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// Verify builds the targets again, and compares them with the files that [Build] left in the output folder.
// It takes only downloads and tools from the cache, and changes no output.
// It returns a line for each difference, such as a file in an image and what differs in it.
func Verify(ctx context.Context, spec *specs.Spec, targets []specs.Artifact, opts Options) (differences []string, err error) {
	opts.Warn, opts.SBOM = nil, false // the first build has given the warnings
	b, err := newBuild(ctx, spec, opts)
	if err != nil {
		return nil, explainHostError(err)
	}
	b.planOnly = true
	b.results = &source.Reader{Temp: b.sources.Temp, Step: b.step, Warn: b.Warn}
	defer func() { err = explainHostError(errors.Join(err, b.results.Close(), b.sources.Close(), b.out.close())) }()

	for _, target := range targets {
		if _, err := b.artifact(ctx, target); err != nil {
			return nil, err
		}
	}
	for _, a := range spec.Artifacts {
		again := b.artifacts[a].value
		if again == nil {
			continue
		}
		found, err := b.compareWithOutput(ctx, a.File(), again.image)
		if err != nil {
			return nil, err
		}
		differences = append(differences, found...)
	}
	return differences, nil
}

func (b *build) compareWithOutput(ctx context.Context, name string, again tree.Content) (differences []string, err error) {
	b.Progress("comparing " + name)
	first, err := b.sources.Open(filepath.Join(b.out.dir, name))
	if err != nil {
		return nil, err
	}
	found, err := inspect.Diff(ctx, &inspect.Image{Name: name, Content: first.Content}, &inspect.Image{Name: name, Content: again})
	for _, d := range found {
		differences = append(differences, fmt.Sprintf("%s: %s", name, d))
	}
	return differences, err
}
