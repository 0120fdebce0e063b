// Package builder turns a spec into image files and a manifest.
//
// It needs no privilege and no helper programs, and equal inputs give equal
// bytes. Outputs appear together once all are complete, so a build that fails
// or is killed leaves the last good ones.
package builder

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/bootproof/bootproof/builder/internal/kernel"
	"github.com/bootproof/bootproof/builder/internal/source"
	"github.com/bootproof/bootproof/internal/host"
	"github.com/bootproof/bootproof/internal/manifest"
	"github.com/bootproof/bootproof/internal/suggest"
	"github.com/bootproof/bootproof/internal/tree"
	"github.com/bootproof/bootproof/specs"
)

// Options say where and how to build. The zero value builds quietly into "out".
type Options struct {
	// Out is the output folder. Empty means "out".
	Out string
	// Env holds KEY=value strings, which locate the cache and the Go toolchain.
	Env []string
	// NoCache neither reads nor fills the build cache. A downloaded kernel and
	// the compiled built-in init are tools, and are still kept.
	NoCache bool
	// Progress hears of each step as it starts, and Warn of what is probably a mistake. Nil drops them.
	Progress, Warn func(message string)
}

// An Artifact describes a file that was built, as manifest.json does.
type Artifact = manifest.Artifact

// Targets returns the artifacts with the given names, such as "os", "disk.os"
// or "os.img". With no names it returns them all.
func Targets(spec *specs.Spec, names ...string) ([]specs.Artifact, error) {
	if len(names) == 0 {
		return spec.Artifacts, nil
	}
	byName := map[string][]specs.Artifact{}
	var known []string
	for _, a := range spec.Artifacts {
		for _, name := range []string{a.Header().Name, a.Header().Address(), a.File()} {
			byName[name] = append(byName[name], a)
		}
		known = append(known, a.Header().Name, a.Header().Address())
	}
	var targets []specs.Artifact
	for _, name := range names {
		if byName[name] == nil {
			return nil, fmt.Errorf("the spec has no disk, filesystem or initramfs %q%s", name, suggest.Hint(name, known))
		}
		targets = append(targets, byName[name]...)
	}
	return targets, nil
}

// Build builds the targets and the artifacts that they contain, and returns all that it built.
func Build(ctx context.Context, spec *specs.Spec, targets []specs.Artifact, opts Options) (built []Artifact, err error) {
	quiet := func(string) {}
	if opts.Progress == nil {
		opts.Progress = quiet
	}
	if opts.Warn == nil {
		opts.Warn = quiet
	}
	out, err := openOutput(ctx, cmp.Or(opts.Out, "out"))
	if err != nil {
		return nil, explainHostError(err)
	}
	h := host.New(opts.Env)
	b := &build{
		Options: opts, spec: spec, host: h, out: out,
		sources: &source.Reader{Host: h, NoCache: opts.NoCache, Exclude: out.info, Progress: opts.Progress, Warn: opts.Warn},
		trees:   map[*specs.Tree]*tree.Tree{}, kernels: map[*specs.Kernel]*kernel.Kernel{}, products: map[specs.Artifact]*product{},
	}
	defer func() { err = explainHostError(errors.Join(err, b.sources.Close(), out.close())) }()

	for _, target := range targets {
		if _, err := b.artifact(ctx, target); err != nil {
			return nil, err
		}
	}
	for _, a := range spec.Artifacts {
		if p := b.products[a]; p != nil {
			built = append(built, p.record)
		}
	}
	return built, out.commit(b.manifest())
}

// A build makes each tree, kernel and artifact once, when it is first needed.
type build struct {
	Options
	spec    *specs.Spec
	host    host.Host
	out     *output
	sources *source.Reader

	trees    map[*specs.Tree]*tree.Tree
	kernels  map[*specs.Kernel]*kernel.Kernel
	products map[specs.Artifact]*product
}

// A product is an artifact that has been written.
type product struct {
	file   source.File
	record manifest.Artifact
}

// once returns what done holds for key, and makes it first if need be.
func once[K comparable, V any](done map[K]*V, key K, create func() (*V, error)) (*V, error) {
	if v := done[key]; v != nil {
		return v, nil
	}
	v, err := create()
	if err == nil {
		done[key] = v
	}
	return v, err
}

func (b *build) artifact(ctx context.Context, a specs.Artifact) (*product, error) {
	return once(b.products, a, func() (*product, error) {
		block := a.Header()
		f, err := b.out.create(a.File())
		if err != nil {
			return nil, err
		}
		p := &product{record: manifest.Artifact{Name: block.Name, Kind: block.Type, File: a.File()}}
		switch a := a.(type) {
		case *specs.Initramfs:
			err = b.writeInitramfs(ctx, f, a, &p.record)
		case *specs.Filesystem:
			err = b.writeFilesystem(ctx, f, a, &p.record)
		case *specs.Disk:
			err = b.writeDisk(ctx, f, a, &p.record)
		}
		if err != nil {
			return nil, blame(block, err)
		}
		p.file, err = source.NewFile(a.File(), f)
		p.record.Size = p.file.Content().Size()
		return p, err
	})
}

// input opens a file that a block reads, and builds it first if it is an artifact.
func (b *build) input(ctx context.Context, in specs.Input) (source.File, error) {
	if in.Artifact != nil {
		p, err := b.artifact(ctx, in.Artifact)
		if err != nil {
			return source.File{}, err
		}
		return p.file, nil
	}
	if err := b.checkNotOutput(in.Path); err != nil {
		return source.File{}, err
	}
	return b.sources.Open(in.Path)
}

func (b *build) checkNotOutput(path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	for _, a := range b.spec.Artifacts {
		if output, err := os.Stat(filepath.Join(b.out.dir, a.File())); err == nil && os.SameFile(info, output) {
			return fmt.Errorf("%s is also where %s is written; refer to that block, or choose another output folder", path, a.Header().Address())
		}
	}
	return nil
}

// manifest also lists what earlier builds left of the spec's other artifacts.
func (b *build) manifest() *manifest.Manifest {
	image := b.spec.Image
	m := &manifest.Manifest{
		FormatVersion: manifest.FormatVersion, Arch: string(image.Arch), Seed: image.Seed, Epoch: image.Epoch.Unix(),
		Artifacts: []manifest.Artifact{},
	}
	earlier, err := manifest.Read(b.out.dir)
	if err != nil || earlier.Arch != m.Arch || earlier.Seed != m.Seed || earlier.Epoch != m.Epoch {
		earlier = &manifest.Manifest{}
	}
	for _, a := range b.spec.Artifacts {
		if p := b.products[a]; p != nil {
			m.Artifacts = append(m.Artifacts, p.record)
		} else if record, ok := manifest.Find(earlier, a.File()); ok && b.out.holds(record) {
			m.Artifacts = append(m.Artifacts, record)
		}
	}
	return m
}

// A blamedError starts with the place in the spec that caused it.
type blamedError struct{ error }

func (e blamedError) Unwrap() error { return e.error }

// blame names block as the cause of err, unless a block nearer to it is named already.
func blame(block *specs.Block, err error) error {
	if err == nil || errors.As(err, new(blamedError)) {
		return err
	}
	return blamedError{block.Wrap(err)}
}

// explainHostError marks errors that no change to the spec would mend.
func explainHostError(err error) error {
	full := []error{syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG}
	if pathErr, ok := errors.AsType[*os.PathError](err); ok && slices.Contains(full, pathErr.Err) {
		return &host.LackError{
			What: fmt.Sprintf("disk space (%v)", pathErr),
			Fix:  "free some, or choose another place with -o, XDG_CACHE_HOME or TMPDIR; earlier outputs are unchanged",
		}
	}
	return err
}
